"""δ on five sleepers: its two regions, what one beat explains, synchrony, and sleep stages."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import edfio
import numpy as np

from algorithms.conditioning.filters import Conditioner
from algorithms.heart.beats import EcgBeats, PressureBeats
from benchmarks.validation.running import column, readings, table
from entropulse import mdea
from streamer.core.events import Channel, Chunk
from streamer.core.records import LINEAR_R2, Reading, Synchrony
from streamer.pipeline import Pipeline, analysis_for
from streamer.pipeline.subject.synchrony import DeltaCurves
from streamer.settings import Settings

RATE = 250
KINDS = {"ECG": "ecg", "ABP": "abp", "EEG": "eeg", "Resp": "resp"}
HOP = 5
"""Seconds. To save time, there is one reading for each point of synchrony's grid."""
STAGES = {"W": "Awake", "1": "Light", "2": "Light", "3": "Deep", "4": "Deep", "R": "REM"}
SWOLLEN = 1.5
"""A δ window whose range is this many times the person's median is taken to hold movement."""

Person = dict[str, list[Reading]]
Curves = dict[str, np.ndarray]
"""Each channel's δ every `HOP` seconds, with NaN for none."""


def channel(label: str) -> Channel:
    return Channel("s", label, KINDS[label], "mmHg" if label == "ABP" else "", float(RATE))


@functools.cache
def raw(path: Path, label: str) -> np.ndarray:
    return edfio.read_edf(path).get_signal(label).data


@functools.cache
def filtered(path: Path, label: str) -> np.ndarray:
    low, high = analysis_for(Settings(), channel(label)).band
    return Conditioner(RATE, (low or None, high)).push(raw(path, label))


def measured(path: Path, label: str, **changes: object) -> list[Reading]:
    settings = Settings.model_validate({"channels": [{"hop": HOP, "beats": False, **changes}]})
    return readings(Pipeline(settings).push([Chunk(channel(label), raw(path, label), 0.0)]))


def _finite(values: Iterable[np.ndarray]) -> np.ndarray:
    joined = np.concatenate(list(values))
    return joined[np.isfinite(joined)]


def _regions(people: list[Person], unfiltered: list[list[Reading]]) -> str:
    groups = {label: [person[label] for person in people] for label in KINDS}
    rows = []
    for label, group in (groups | {"ECG, unfiltered": unfiltered}).items():
        delta, r2, events, fast, fast_r2 = (
            _finite(column(found, name) for found in group)
            for name in ("delta", "delta_r2", "delta_event_share", "delta_fast", "delta_fast_r2")
        )
        row = [label, f"{np.median(delta):.2f}", f"{np.median(r2):.2f}"]
        row += f"{np.mean(r2 >= LINEAR_R2):.0%}", f"{np.median(events):.0%}"
        if len(fast) and label in KINDS:
            worst = min(np.mean(_finite([column(f, "delta_fast_r2")]) >= 0.95) for f in group)
            row += f"{np.median(fast):.2f}", f"{np.mean(fast_r2 >= 0.95):.1%} ({worst:.1%})"
        rows.append(row + [""] * (7 - len(row)))
    header = "Channel", "δ", "Its R²", "`delta_linear`", "Samples that are events", "`delta_fast`"
    return table("δ's two regions", (*header, "Its R² ≥ 0.95 (worst person)"), rows)


def _real_and_repeated(path: Path, label: str) -> Iterator[tuple[float, float]]:
    """δ within the cycle of a window every 30 s, and of its middle beat repeated to fill it."""
    analysis, x = analysis_for(Settings(), channel(label)), filtered(path, label)
    detector = (EcgBeats if label == "ECG" else PressureBeats)(RATE)
    # A beat is cut from a quarter of a second before its fiducial point, where little happens.
    cuts = np.array([round(beat.position) for beat in detector.push(raw(path, label))]) - RATE // 4
    size = round(analysis.window * RATE)
    for start in range(size, len(x) - 2 * size, 3 * size):
        middle = np.searchsorted(cuts, start + size // 2)
        beat = x[cuts[middle - 1] : cuts[middle] + 1]
        beat = (beat - np.linspace(0, beat[-1] - beat[0], len(beat)))[:-1]
        yield tuple(
            mdea(y, analysis.fast_stripe, fit_seconds=analysis.fast_fit, rate=RATE).delta
            for y in (x[start : start + size], np.resize(beat, size))
        )


def _one_beat(paths: list[Path]) -> str:
    rows = []
    for label in ("ECG", "ABP"):
        each = [np.array(list(_real_and_repeated(path, label))) for path in paths]
        each = [pairs[np.isfinite(pairs).all(axis=1)] for pairs in each]
        pooled = np.concatenate(each)
        between = np.array([np.median(pairs, axis=0) for pairs in each])
        within = np.concatenate([pairs - pairs.mean(axis=0) for pairs in each])
        rows.append(
            (
                *(label, len(pooled), *(f"{value:.2f}" for value in np.median(pooled, axis=0))),
                f"{np.median(np.abs(np.diff(pooled))):.3f}",
                *(f"{np.corrcoef(pairs.T)[0, 1] ** 2:.0%}" for pairs in (between, within)),
            )
        )
    header = "Channel", "Windows", "`delta_fast`", "Of one beat, repeated", "Median difference"
    return table(
        "One repeated beat", (*header, "Variance explained: between people", "Within"), rows
    )


def _synchrony(curves: Curves) -> list[Synchrony]:
    grid = DeltaCurves("s", Settings().synchrony)
    points = min(map(len, curves.values()))
    for label, curve in curves.items():
        for i in np.flatnonzero(np.isfinite(curve[:points])).tolist():
            grid.add(label, 10.0 + HOP * i, float(curve[i]))
    return grid.advance(10.0 + HOP * (points - 1))


def _synchrony_row(name: str, people: list[Curves]) -> tuple[object, ...]:
    def above(records: list[Synchrony]) -> float:
        return float(np.mean([r.synchrony > r.synchrony_chance for r in records] or [np.nan]))

    own = [_synchrony(person) for person in people]
    pooled = [record for records in own for record in records]
    mixed = [
        record
        for chosen in itertools.permutations(people, len(KINDS))
        for record in _synchrony({k: person[k] for k, person in zip(KINDS, chosen, strict=True)})
    ]
    r = f"{np.median([record.synchrony for record in pooled]):.2f}"
    each = ", ".join(f"{above(records):.0%}" if records else "-" for records in own)
    return name, len(pooled), r, f"{above(pooled):.0%}", each, f"{above(mixed):.1%}"


def _still(path: Path, person: Person) -> np.ndarray:
    """Whether the minute before each reading has a usual range in every channel."""
    still = True
    for label, found in person.items():
        ends = np.round(column(found, "t") * RATE).astype(int)
        ranges = np.array([np.ptp(filtered(path, label)[max(0, e - 60 * RATE) : e]) for e in ends])
        still &= ranges < SWOLLEN * np.median(ranges)
    return still


def _synchronies(paths: list[Path], people: list[Person], unfiltered: list[list[Reading]]) -> str:
    def curves(person: Person, name: str = "delta") -> Curves:
        return {label: column(found, name) for label, found in person.items()}

    def with_fixed_range(path: Path) -> Person:
        ranges = {k: np.percentile(filtered(path, k), (0.1, 99.9)).tolist() for k in KINDS}
        return {k: measured(path, k, range=ends, window=1, scales=2) for k, ends in ranges.items()}

    cases = {
        "Default": [curves(person) for person in people],
        "With a fixed `range`": [
            {label: curve[1:] for label, curve in curves(with_fixed_range(path)).items()}
            for path in paths  # Its short index window gives one reading more at the start.
        ],
        "Leaving out movement": [
            {
                k: np.where(_still(path, person), delta, np.nan)
                for k, delta in curves(person).items()
            }
            for path, person in zip(paths, people, strict=True)
        ],
        "δ of the unfiltered ECG": [
            curves(person | {"ECG": ecg}) for person, ecg in zip(people, unfiltered, strict=True)
        ],
        "`delta_fast` in place of δ, but for the EEG": [
            curves(person, "delta_fast") | {"EEG": column(person["EEG"], "delta")}
            for person in people
        ],
    }
    header = "δ curves", "Records", "Median r", "Above chance: one person", "Each person"
    rows = itertools.starmap(_synchrony_row, cases.items())
    return table("Synchrony in people", (*header, "Each channel from another person"), rows)


def _stage_at(path: Path, t: np.ndarray) -> np.ndarray:
    """The stage that holds throughout the minute before each time, or an empty name."""
    notes = [a for a in edfio.read_edf(path).annotations if a.text.startswith("stage ")]
    names = np.array([STAGES.get(a.text[-1], "") for a in notes])
    now, before = (
        np.searchsorted([a.onset for a in notes], at) - 1 for at in (t, (t - 60).clip(1))
    )
    return np.array(
        [
            names[j] if len(set(names[i : j + 1])) == 1 else ""
            for i, j in zip(before, now, strict=True)
        ]
    )


def _stages(paths: list[Path], people: list[Person]) -> str:
    """People differ more than stages do, so each is compared with their own light sleep."""
    stages = [
        _stage_at(p, column(person["EEG"], "t")) for p, person in zip(paths, people, strict=True)
    ]
    others, rows = ("Awake", "Deep", "REM"), []
    for label, (name, shown) in itertools.product(KINDS, {"delta": "δ", "ci": "index"}.items()):
        light, changes = [], {stage: [] for stage in others}
        for person, stage in zip(people, stages, strict=True):
            values = column(person[label], name)
            by = {s: _finite([values[stage == s]]) for s in ("Light", *others)}
            medians = {s: np.median(found) for s, found in by.items() if len(found) * HOP >= 30}
            if "Light" in medians:
                light.append(medians.pop("Light"))
                for s, median in medians.items():
                    changes[s].append(f"{median - light[-1]:+.2f}")
        rows.append(
            (f"{label} {shown}", f"{np.median(light):.2f}", *map(", ".join, changes.values()))
        )
    return table("Sleep stages", ("Measure", "Light sleep", *others), rows)


def tables(data: Path) -> str:
    paths = sorted((data / "psg").glob("*.edf"))
    people = [{label: measured(path, label) for label in KINDS} for path in paths]
    unfiltered = [measured(path, "ECG", band=False, notch=False, scales=2) for path in paths]
    return "\n".join(
        (
            _regions(people, unfiltered),
            _one_beat(paths),
            _synchronies(paths, people, unfiltered),
            _stages(paths, people),
        )
    )
