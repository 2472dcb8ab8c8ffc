"""The methods paragraph of a study's report, written from the settings in its rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from streamer.measures.kinds import KINDS
from streamer.runs.study.measuring import AS_WHOLE, BY_WINDOWS
from streamer.runs.study.people import People
from streamer.runs.study.segments import Plan
from streamer.settings import Settings

_REFERENCES = {
    "sampen": "Richman and Moorman, Am. J. Physiol. Heart Circ. Physiol. 278:H2039 (2000).",
    "modmse": "Wu et al., Physica A 392:5865 (2013).",
    "index": "Lee, Mazzucco, Rothwell, Payne and Webb, Blood Pressure Complexity Discriminates "
    "Pathological Beat-to-Beat Variability as a Marker of Vascular Aging, "
    "J. Am. Heart Assoc. 11:e022865 (2022).",
    "mdea": "Mahmoodi, Kerick, Grigolini, Franaszczuk and West, Sci. Rep. 13:11433 (2023).",
}


@dataclass(slots=True)
class Methods:
    paragraphs: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)

    def cite(self, *keys: str) -> str:
        self.references += [r for k in keys if (r := _REFERENCES[k]) not in self.references]
        return f"[{', '.join(str(self.references.index(_REFERENCES[k]) + 1) for k in keys)}]"


def methods_of(
    table: Any, plan: Plan, people: People, contrasts: Any, settings: Settings
) -> Methods:
    methods = Methods()
    parts = [_design(table, plan, people, settings, methods)]
    parts += [_of_kind(kind, rows) for kind, rows in table.groupby("kind", sort=False)]
    parts.append(_statistics(plan, contrasts))
    methods.paragraphs = [text for sentences in parts if (text := " ".join(sentences))]
    return methods


def _used(rows: Any, column: str) -> str:
    """The values that a setting had, or an empty text."""
    values = sorted(rows[column].dropna().unique()) if column in rows else []
    texts = [value if isinstance(value, str) else f"{value:.4g}" for value in values]
    return f"{texts[0]} to {texts[-1]}" if len(texts) > 3 else " or ".join(texts)


def _design(
    table: Any, plan: Plan, people: People, settings: Settings, methods: Methods
) -> Iterator[str]:
    yield f"Recordings were analysed with Entropulse {table['version'].iloc[0]}."
    if plan.start is not None or plan.end is not None:
        end = "its end" if plan.end is None else f"{plan.end:g} s"
        yield f"Each was taken from {plan.start or 0:g} s to {end}."
    if plan.by == "marker":
        yield "They were cut at their markers."
        if plan.pool:
            yield (
                "A subject's bouts of one condition were pooled. Their beats were joined, for the "
                "index after each bout was shifted to their common mean."
            )
    elif plan.by:
        yield f"They were cut into epochs of {plan.by:g} s."
        yield from ["A subject's epochs were pooled by their median."] * plan.pool
    if excluded := int((table.get("excluded_stretches", table["n"] * 0) > 0).sum()):
        yield f"Stretches that had been marked as bad were left out of {excluded} rows."
    yield (
        "The complexity index is the area under the curve of modified multiscale sample entropy "
        f"{methods.cite('sampen', 'modmse', 'index')}. The scaling index δ comes from modified "
        f"diffusion entropy analysis {methods.cite('mdea')}."
    )
    if "synchrony" in people.measures:
        yield (
            "Synchrony is the mean Pearson correlation between the rolling δ of a subject's "
            f"waveforms, as the median over spans of {settings.synchrony.span:g} s."
        )
    for measure in people.measures.values():
        if measure.function and measure.about:
            yield f"{measure.heading}: {measure.about[0].lower()}{measure.about[1:]}"


def _of_kind(kind: str, rows: Any) -> Iterator[str]:
    names = list(rows["channel"].unique())
    yield f"{KINDS[kind].title[0].upper()}{KINDS[kind].title[1:]} ({', '.join(names[:8])}" + (
        f" and {len(names) - 8} more):" if len(names) > 8 else "):"
    )
    yield from _conditioning(kind, rows)
    if len(indexed := rows[rows["ci"].notna()]):
        yield from _index(kind, indexed)
    if len(with_delta := rows[rows["delta"].notna()]):
        yield from _delta(with_delta)
    if size := _used(rows, "long_stripe_size"):
        yield f"Long-term δ was taken over up to a day of intervals, with stripes of {size} ms."
    if lacking := len(rows) - len(indexed):
        yield f"{lacking} of {len(rows)} rows had no index."


def _conditioning(kind: str, rows: Any) -> Iterator[str]:
    if KINDS[kind].waveform:
        steps = [f"sampled at {_used(rows, 'rate')} Hz"]
        if high := _used(rows, "band_high"):
            steps.append(f"filtered to {_used(rows, 'band_low')}–{high} Hz")
        if notch := _used(rows, "notch"):
            steps.append(f"cleared of {notch} Hz hum in {rows['notch'].notna().sum()} rows")
        if (factor := _used(rows, "decimate")) != "1":
            steps.append(f"decimated by {factor} for the index")
        yield f"the signal was {' and '.join(filter(None, (', '.join(steps[:-1]), steps[-1])))}."
    what, first = (
        ("Bad signal was", "None") if KINDS[kind].waveform else ("abnormal beats were", "none")
    )
    if not KINDS[kind].waveform and rows["channel"].str.contains(r"\.(?:rr|pi|sbp|dbp)$").all():
        what, first = "beats were found in the waveform, and abnormal ones were", "none"
    if not rows["clean"].map(bool).any():
        yield f"{first} of it was left out by cleaning."
        return
    old = " by the rule of release 1.1" * bool(rows["clean"].eq("1.1").any())
    lost = 100 * rows["rejected"].fillna(1)
    yield (
        f"{what} left out automatically{old}. With gaps, that was a median of "
        f"{lost.median():.1f} % (range {lost.min():.1f} to {lost.max():.1f})."
    )


def _index(kind: str, rows: Any) -> Iterator[str]:
    tolerances = [f"{r} SD" for r in [_used(rows, "r")] if r]
    tolerances += [
        f"{fixed} {_used(rows, 'unit')}" for fixed in [_used(rows, "tolerance")] if fixed
    ]
    yield (
        f"Entropy was taken at scales 1 to {_used(rows, 'scales')}, with m = {_used(rows, 'm')} "
        f"and a tolerance of {' or '.join(tolerances).strip()}"
        + ", after linear detrending" * bool(rows["detrend"].any())
        + ", between templates more than one delay apart" * bool(rows["strict_separation"].any())
        + "."
    )
    unit = "s" if KINDS[kind].waveform else "beats"
    yield f"The index was {_lengths(rows, 'method', 'window', unit)}."


def _delta(rows: Any) -> Iterator[str]:
    size = _used(rows, "stripe_size")
    stripes = f"{size} {_used(rows, 'unit')}" if size else f"{_used(rows, 'stripe')} of the range"
    fit = "an automatic choice of the lags"
    if first := _used(rows, "fit_from"):
        fit = f"the part from {first} to {_used(rows, 'fit_to')} of the logarithmic lags"
    yield (
        f"δ was {_lengths(rows, 'delta_method', 'delta_window', 's')}, with stripes of {stripes} "
        f"and a fit over {fit}."
    )
    if bent := rows["delta_linear"].eq(False).sum():
        yield f"In {bent} of {len(rows)} rows that fit was no line, so δ is a trend only."


def _lengths(rows: Any, column: str, window: str, unit: str) -> str:
    ways = []
    for method, own in rows.groupby(column):
        way = {
            AS_WHOLE: "that of the whole segment",
            BY_WINDOWS: f"the median of windows of {_used(own, window)} {unit}",
        }.get(method, f"the {method}")
        ways.append(way + f" in {len(own)} rows" * (len(own) < len(rows)))
    return ", and ".join(ways)


def _statistics(plan: Plan, contrasts: Any) -> Iterator[str]:
    if plan.surrogates:
        yield (
            f"The index and δ were ranked among those of {plan.surrogates} shuffled and "
            f"{plan.surrogates} phase-randomised copies (iterated, amplitude-adjusted)."
        )
    sentences = {
        "groups": "Groups were compared by the Mann-Whitney test, with the area under the ROC "
        "curve (AUC) and Newcombe's score interval as the effect.",
        "paired": "Conditions were compared within people by the Wilcoxon signed-rank test, with "
        "the share of people who were higher and Wilson's interval as the effect.",
        "correlation": "Correlations are Spearman's ρ, with Bonett and Wright's interval.",
    }
    if len(contrasts):
        yield "Each person counted once, by the median of their rows."
        yield from (sentences[sort] for sort in contrasts["contrast"].unique())
        if contrasts["difference"].notna().any():
            yield "Differences are Hodges-Lehmann estimates."
        yield (
            f"Tests were two-sided, and p was corrected by Holm's method for all {len(contrasts)}. "
            "Intervals are of 95 %, and are not corrected."
        )
