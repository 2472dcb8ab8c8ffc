"""Real events caught, and false alerts raised, at each sensitivity and with each threshold moved.

With ENTROPULSE_FIGURE set to a path, it also draws the one against the other there.
"""

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.validation import corpus, variants
from benchmarks.validation.corpus import Case
from benchmarks.validation.running import raised, table, tally
from benchmarks.validation.variants import SETTINGS, STANDARD, Variant
from streamer.core.records import Alert, Reading

DAY, HOUR = 86_400, 3600
EVENTS = {"seizure": "Seizures", "atrial": "Atrial onsets"}
_HEALTHY = ("young", "older", "strap")
_ONLY_AT_THE_SETTINGS = ("failing", "sleep")
_LOWEST_IRREGULARITY = 0.3
"""No variant's rhythm rule can act on a recording that stays under this."""


@dataclass
class Outcome:
    """What one variant made of one recording."""

    case: Case
    seconds: float
    steps: list[Alert]
    ever_irregular: bool
    valued: float
    """The share of a healthy day that has an index."""


Results = dict[tuple[Variant, str], list[Outcome]]
"""By variant and group of recordings."""


def _outcomes(case: Case, wanted: list[Variant]) -> dict[Variant, Outcome]:
    """A variant that cannot differ from `STANDARD` on this recording is not replayed."""
    series = case.readings()
    irregular = any(reading.quality == "irregular" for reading in series)
    valued = corpus.share_with_a_value(series) if case.group in _HEALTHY else np.nan
    peak = _peak_irregularity(series)

    def outcome(readings: list[Reading], variant: Variant, irregular: bool) -> Outcome:
        steps = corpus.replay(readings, variant.settings())
        return Outcome(case, series[-1].t, steps, irregular, valued)

    outcomes = {variant: outcome(series, variant, irregular) for variant in SETTINGS}
    for variant in () if case.group in _ONLY_AT_THE_SETTINGS else wanted:
        if variant in outcomes:
            continue
        outcomes[variant] = outcomes[STANDARD]
        if variant.rule == "irregular":
            if case.group not in ("ecg", "strap"):
                changed, ever = variants.rejudged(series, case.path, variant)
                if ever or irregular:
                    outcomes[variant] = outcome(changed, variant, ever)
        elif not variant.rule.endswith("rhythm") or peak >= _LOWEST_IRREGULARITY:
            outcomes[variant] = outcome(series, variant, irregular)
    return outcomes


def _peak_irregularity(series: list[Reading]) -> float:
    return max(reading.companions.get("irregularity") or 0 for reading in series)


def score(data: Path) -> Results:
    wanted = [*variants.moved_by_a_fifth()]
    wanted += [variant for sweep in variants.SWEPT for variant in variants.swept(*sweep)]
    results: Results = defaultdict(list)
    for case in corpus.cases(data, *corpus.FILES):
        for variant, outcome in _outcomes(case, wanted).items():
            results[variant, case.group].append(outcome)
    return results


def delays(outcomes: list[Outcome]) -> np.ndarray:
    return np.array([delay for o in outcomes for delay in corpus.delays(o.case, o.steps)])


def false_alerts(outcomes: list[Outcome], per: float) -> float:
    count = sum(len(corpus.unexplained(o.case, o.steps)) for o in outcomes)
    return count * per / sum(o.seconds for o in outcomes)


def _caught(outcomes: list[Outcome]) -> str:
    return tally(delays(outcomes).tolist())


def _technical_a_day(outcomes: list[Outcome]) -> float:
    count = sum(len(raised(o.steps, "technical")) for o in outcomes)
    return count * DAY / sum(o.seconds for o in outcomes)


def _worst_day(outcomes: list[Outcome]) -> str:
    worst = max(false_alerts([outcome], DAY) for outcome in outcomes)
    return f"{false_alerts(outcomes, DAY):.2f} ({worst:.0f})"


def _by_sensitivity(results: Results) -> str:
    def row(title: str, group: str, cell: Callable[[list[Outcome]], str]) -> tuple[object, ...]:
        return (title, *(cell(results[variant, group]) for variant in SETTINGS))

    rows = [
        row(f"{title} caught within {corpus.WITHIN[group][1]} s, median delay", group, _caught)
        for group, title in EVENTS.items()
    ]
    rows += [
        row("MIT-BIH ECGs, alerts an hour", "ecg", lambda o: f"{false_alerts(o, HOUR):.2f}"),
        row("Sleepers (`psg`), alerts an hour", "sleep", lambda o: f"{false_alerts(o, HOUR):.2f}"),
        row("Adults at rest, alerts an hour", "rest", lambda o: f"{false_alerts(o, HOUR):.2f}"),
        row("Healthy, `rr_young`, alerts a day (worst day)", "young", _worst_day),
        row("Healthy, `rr_24h`, alerts a day (worst day)", "older", _worst_day),
        row("Heart failure, alerts a day (worst day)", "failing", _worst_day),
        row("Straps, alerts a day (worst day)", "strap", _worst_day),
        row("Straps, technical alerts a day", "strap", lambda o: f"{_technical_a_day(o):.2f}"),
        row("`rr_young`, technical alerts a day", "young", lambda o: f"{_technical_a_day(o):.2f}"),
        row("Healthy `rr_24h`, technical", "older", lambda o: f"{_technical_a_day(o):.2f}"),
    ]
    young, straps, rest = (results[STANDARD, group] for group in ("young", "strap", "rest"))
    return table("By sensitivity", ("", *(f"`{v.sensitivity}`" for v in SETTINGS)), rows) + (
        f"\nThe days of `rr_young` have an index {np.mean([o.valued for o in young]):.1%} of the "
        f"time (the worst, {min(o.valued for o in young):.1%}), and those of `rr_strap` "
        f"{np.mean([o.valued for o in straps]):.1%} ({min(o.valued for o in straps):.1%}). "
        f"Of {len(rest)} adults at rest, "
        f"{sum(o.ever_irregular for o in rest)} are ever `irregular`.\n"
    )


def _each_event(results: Results) -> str:
    rows = []
    for group in EVENTS:
        for each in zip(*(results[variant, group] for variant in SETTINGS[1:]), strict=True):
            case, standard = each[1].case, raised(each[1].steps)
            found = zip(*(corpus.delays(case, outcome.steps) for outcome in each), strict=True)
            before = -np.inf
            for onset, seconds in zip(case.onsets, found, strict=True):
                metric = next((a.metric for a in standard if a.t - onset == seconds[1]), "")
                earlier = len({a.event for a in standard if before < a.t < onset})
                cells = (f"{s:.0f} s" if np.isfinite(s) else "missed" for s in seconds)
                where = f"`{case.path.parent.name}/{case.name}`"
                rows.append((where, f"{onset} s", *cells, metric and f"`{metric}`", earlier))
                before = onset + 2 * corpus.WITHIN[group][1]
    header = ("Record", "Onset", "`quiet`", "`standard`", "`high`", "Raised by", "Events before it")
    return table("Each event", header, rows)


def _robustness(results: Results) -> str:
    rows = []
    for v in (STANDARD, *variants.moved_by_a_fifth()):
        days = (f"{false_alerts(results[v, group], DAY):.1f}" for group in _HEALTHY)
        rows.append(
            (
                f"{v.rule}: `{v.key}` {v.value:g}" if v.rule else "**None**",
                *(np.isfinite(delays(results[v, group])).sum() for group in EVENTS),
                f"{false_alerts(results[v, 'ecg'], HOUR):.1f}",
                ", ".join(days),
                sum(outcome.ever_irregular for outcome in results[v, "rest"]),
            )
        )
    header = ("Moved", "Seizures", "Atrial", "MIT-BIH, an hour")
    header += ("Healthy, a day: young, older, straps", "Ever `irregular` at rest")
    return table("Each threshold moved by a fifth", header, rows)


def draw(results: Results, path: str) -> None:
    """A panel for each kind of event: how many are caught, against the false alerts."""
    from matplotlib.figure import Figure

    def point(variant: Variant, group: str) -> tuple[float, int]:
        rate = false_alerts(results[variant, "young"] + results[variant, "older"], DAY)
        return rate, np.isfinite(delays(results[variant, group])).sum()

    figure = Figure(figsize=(11, 3.9), layout="constrained")
    marks = (("x", "#555555", 8), ("s", "#0072b2", 9), ("o", "#009e73", 9), ("^", "#d55e00", 9))
    for axes, group, sweep in zip(figure.subplots(1, 2), EVENTS, variants.SWEPT, strict=True):
        line = [point(variant, group) for variant in variants.swept(*sweep)]
        label = "standard, with one threshold swept"
        axes.plot(*zip(*line, strict=True), ".-", color="#aaaaaa", label=label)
        for variant, (marker, colour, size) in zip(SETTINGS, marks, strict=True):
            name = variant.sensitivity.replace("1.0", "the rules of release 1.0")
            style = {"color": colour, "markersize": size, "label": name, "clip_on": False}
            axes.plot(*point(variant, group), marker, **style)
        total = len(delays(results[STANDARD, group]))
        axes.set_title(f"{EVENTS[group]}, within {corpus.WITHIN[group][1]} s")
        axes.set(xlabel="Alerts a day on healthy days", ylabel=f"Caught, of {total}")
        axes.set(ylim=(-0.4, total + 0.4), yticks=range(total + 1))
        axes.set_xscale("symlog", linthresh=1, linscale=0.6)
        most = max(10, axes.get_xlim()[1])
        ticks = [tick for tick in (0, 0.5, 1, 2, 5, 10, 20, 50) if tick <= most]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xlim(-0.1, most)
        axes.grid(color="#eeeeee")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=110)


def tables(data: Path) -> str:
    results = score(data)
    if path := os.environ.get("ENTROPULSE_FIGURE"):
        draw(results, path)
    return "\n".join((_by_sensitivity(results), _each_event(results), _robustness(results)))
