"""The EEG's rules on seizures, anaesthesia and healthy people, and `sampen` against BIS."""

from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import edfio
import numpy as np

from benchmarks.validation import corpus, variants
from benchmarks.validation.corpus import Case
from benchmarks.validation.running import column, first_held, raised, table, tally, waveforms
from streamer.core.records import Reading
from streamer.pipeline.waveform import loud_rhythm
from streamer.settings.alerts import AlertSettings

SEIZURES = ("eeg_siena", "eeg_seizure")
HEALTHY = ("eeg_task", "eeg_artefacts", "sleep")
Readings = dict[Case, list[Reading]]


def _by_minute(t: np.ndarray, values: np.ndarray, minutes: int) -> np.ndarray:
    groups = [values[(t // 60 == minute) & np.isfinite(values)] for minute in range(minutes)]
    return np.array([np.median(group) if len(group) else np.nan for group in groups])


def _around_flats(t: np.ndarray, sampen: np.ndarray, flat: np.ndarray) -> list[float]:
    """For each flat span: the lowest value until it has left the window, over the usual one."""
    ratios = []
    for start in t[1:][flat[1:] & ~flat[:-1]]:
        near, wide = (sampen[(t > start - a) & (t < start + b)] for a, b in ((2, 22), (60, 80)))
        if np.isfinite(near).any():
            ratios.append(np.nanmin(near) / np.nanmedian(wide))
    return ratios


def _depth(made: Readings) -> str:
    rows = []
    for case in (case for case in made if case.group == "anaesthesia"):
        series = made[case]
        t, sampen = column(series, "t"), column(series, "sampen")
        bis = edfio.read_edf(case.path).get_signal("BIS")
        minutes = int(t[-1] // 60)
        depth = np.where(bis.data < 0, np.nan, bis.data)
        ours = _by_minute(t, sampen, minutes)
        theirs = _by_minute(np.arange(len(depth)) / bis.sampling_frequency, depth, minutes)
        both = np.isfinite(ours + theirs)
        ratios = _around_flats(t, sampen, np.array([r.quality == "flat" for r in series]))
        steps = corpus.replay(series, AlertSettings())
        rows.append(
            (
                case.name,
                f"{np.corrcoef(ours[both], theirs[both])[0, 1]:.2f}",
                f"{np.isfinite(sampen).mean():.0%}",
                f"{np.median(ratios):.2f}, {min(ratios):.2f}",
                ", ".join(f"{alert.t - case.onsets[0]:+.0f} s" for alert in raised(steps)),
            )
        )
    header = ("Case", "r with BIS", "Has a value", "Lowest at a flat span ÷ usual: median, worst")
    return table("Anaesthesia", (*header, "Alerts, from BIS < 60"), rows)


def _scores(made: Readings, settings: AlertSettings, groups: tuple[str, ...]) -> list[str]:
    """For each group, the events caught, or else how many recordings raise any alert."""
    cells = []
    for group in groups:
        steps = {c: corpus.replay(made[c], settings) for c in made if c.group == group}
        if group in HEALTHY:
            cells.append(f"{sum(bool(raised(each)) for each in steps.values())} of {len(steps)}")
        else:
            cells.append(tally([corpus.delays(case, steps[case])[0] for case in steps]))
    return cells


def _by_sensitivity(made: Readings) -> str:
    groups = (*SEIZURES, "anaesthesia", *HEALTHY)
    columns = [_scores(made, settings, groups) for settings in variants.SINCE_1_1.values()]
    rows = zip((f"`{group}`" for group in groups), *columns, strict=True)
    blamed = {True: [], False: []}
    for case in (case for case in made if case.group in SEIZURES):
        steps = corpus.replay(made[case], AlertSettings())
        caught = min((a.t for a in raised(steps) if a.metric == "rhythmic_channels"), default=None)
        times = [alert.t for alert in raised(steps, "technical")]
        blamed[caught is not None].append((bool(times), any(t > (caught or 0) for t in times)))
    ever, after = np.sum(blamed[True], axis=0)
    return table("EEG", ("", *variants.SINCE_1_1), rows) + (
        f"\nOf {len(blamed[True])} seizures with a loud rhythm, {ever} raise a technical alert, "
        f"{after} of them after it. So do {np.sum(blamed[False], axis=0)[0]} of the others.\n"
    )


def _loss_moved(made: Readings) -> str:
    moved = variants.around("eeg", "loss", "drop", "max_alpha_share", "hold")
    moved += variants.around("eeg", "deep_loss", "drop")
    groups = ("anaesthesia", "eeg_task", "sleep")
    rows = [
        (f"{v.rule}: `{v.key}` {v.value:g}", *_scores(made, v.settings(), groups)) for v in moved
    ]
    return table("The rules on loss, moved by a fifth", ("Moved", *groups), rows)


def _loud_seconds(channels: list[tuple[np.ndarray, float]]) -> np.ndarray:
    """For each channel and second, whether it counts towards the rule. A lone channel counts as if
    a second were just like it."""
    found = []
    for samples, rate in channels:
        test, row = loud_rhythm.LoudRhythmTest(rate, round(rate)), []
        for t in range(int(len(samples) // rate)):
            second = samples[round(t * rate) : round((t + 1) * rate)]
            test.push(t, second, "ok" if np.ptp(second) else "flat")
            row.append(test.hertz is not None)
        found.append(row)
    return np.array(found) & (np.sum(found, axis=0) >= min(2, len(found)))


def _loud_noise() -> list[list[tuple[np.ndarray, float]]]:
    """Eight channels that turn ten times louder for a minute, with power as 1/f⁰ to 1/f⁴."""
    rng, rate, recordings = np.random.default_rng(1), 125, []
    for slope in 4 * list(range(5)):
        spectra = np.fft.rfft(rng.normal(size=(8, 130 * rate)))
        noise = np.fft.irfft(spectra / np.arange(1, spectra.shape[1] + 1) ** (slope / 2))
        noise *= np.interp(np.arange(130 * rate) / rate, (68, 70), (1, 10))
        recordings.append([(channel, rate) for channel in noise])
    return recordings


def _rhythm_moved(cases: list[Case]) -> str:
    groups = {group: [] for group in ("eeg_siena", "eeg_task", "sleep", "anaesthesia")}
    for case in (case for case in cases if case.group in groups):
        groups[case.group].append(waveforms(case.path, "eeg"))
    groups["loud noise"] = _loud_noise()
    hold, rows = variants.standard_value("eeg", "loud_rhythm", "hold"), []
    names = {"LOUD": "Loudness", "RHYTHMIC": "Correlation"}
    for name, factor in (("", 1), *((name, f) for name in names for f in variants.FIFTH)):
        value = factor * getattr(loud_rhythm, name, 0)
        with patch.object(loud_rhythm, name, value) if name else nullcontext():
            found = [[_loud_seconds(each) for each in group] for group in groups.values()]
        for seconds in (hold,) if name else (hold, *(f * hold for f in variants.FIFTH)):
            alerts = [
                [any(first_held(row, seconds) < np.inf for row in each) for each in group]
                for group in found
            ]
            title = f"{names[name]} {value:.3g}" if name else f"Hold {seconds:.3g} s"
            rows.append((title, *(f"{sum(group)} of {len(group)}" for group in alerts)))
    return table("The loud rhythm's thresholds, moved by a fifth", ("", *groups), rows)


def tables(data: Path) -> str:
    cases = list(corpus.cases(data, *SEIZURES, "anaesthesia", *HEALTHY))
    made = {case: [r for r in case.readings() if r.kind == "eeg"] for case in cases}
    return "\n".join((_by_sensitivity(made), _depth(made), _loss_moved(made), _rhythm_moved(cases)))
