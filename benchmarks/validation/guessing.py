"""Writes signals as strangers would, and counts how often the readers guess rightly.

Each file gets a random name, unit, gain, offset, rate and clock. It must be read rightly, or be
refused with flags that then work.
"""

import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, lfilter

from benchmarks.validation.running import table
from streamer.core.errors import UserError
from streamer.core.events import Channel, Chunk
from streamer.core.units import seconds_per
from streamer.sources.files import ReadOptions, open_recording, open_stream

KINDS = ("ecg", "ppg", "abp", "eeg", "rr")
OUTCOMES = ("right", "refused", "misread")
_OWN_NAMES = {"ecg": "ECG", "ppg": "Pleth", "abp": "ABP", "eeg": "Fz", "rr": "IBI"}
_OTHER_NAMES = ("value", "x", "Messwert", "señal", "A0", "data", "значение")
_CLOCK_NAMES = ("time", "t", "Saniye", "czas", "timer", "時間")
_CLOCKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "min": 1 / 60}
_RATES = (50, 64, 100, 117, 125, 200, 250, 256, 360, 500, 1000)
_HUM = 50.0


class Truth(NamedTuple):
    """A waveform and its rate, or intervals in seconds and None."""

    kind: str
    values: np.ndarray
    rate: float | None


def simulated(kind: str, rng: np.random.Generator) -> Truth:
    """A heart at 45 to 150 beats a minute, or 1/f activity with an alpha rhythm."""
    count = int(rng.choice([300, 1000, 5000]))
    breath = np.sin(2 * np.pi * np.arange(count) / rng.uniform(3, 7))
    change = rng.uniform(0.02, 0.07) * (_pink(count, rng) + rng.uniform(0, 1) * breath)
    intervals = 60 / rng.uniform(45, 150) * np.exp(change)
    if kind == "rr":
        for beat in np.flatnonzero(rng.random(count - 1) < rng.choice([0, 0.002, 0.02])):
            intervals[beat : beat + 2] *= (0.65, 1.35)  # A premature beat and its pause.
        return Truth(kind, intervals, None)
    rate = float(rng.choice(_RATES[2:] if kind == "eeg" else _RATES))
    t = np.arange(int(rng.uniform(20, 60) * rate)) / rate
    beats = np.cumsum(intervals) - intervals[0]
    since = t - beats[np.searchsorted(beats, t, "right") - 1]
    if kind == "eeg":
        alpha = lfilter(*butter(2, (8, 12), "band", fs=rate), rng.normal(size=len(t)))
        mixed = _pink(len(t), rng) + rng.uniform(0, 1.5) * alpha / alpha.std()
        wave = lfilter(*butter(2, (0.5, min(70, 0.4 * rate)), "band", fs=rate), mixed)
    else:
        bumps = {
            "ecg": ((0.04, 0.02, 0.1), (0.14, 0.011, 1), (0.17, 0.01, -0.25), (0.3, 0.035, 0.3)),
            "ppg": ((0.15, 0.055, 1), (0.3, 0.1, 0.45)),
            "abp": ((0.1, 0.035, 1), (0.2, 0.06, 0.6), (0.36, 0.06, 0.3)),
        }[kind]
        wave = sum(h * np.exp(-0.5 * ((since - at) / width) ** 2) for at, width, h in bumps)
    wave = wave / wave.std() + rng.choice([0, 0.5]) * np.sin(2 * np.pi * 0.25 * t)
    hum = rng.choice([0, 0, 0.3]) * np.sin(2 * np.pi * _HUM * t)
    return Truth(kind, wave + hum + rng.normal(0, rng.choice([0.01, 0.1]), len(t)), rate)


def _pink(count: int, rng: np.random.Generator) -> np.ndarray:
    spectrum = np.fft.rfft(rng.normal(size=count))
    noise = np.fft.irfft(spectrum / np.sqrt(1 + np.arange(len(spectrum))), count)
    return (noise - noise.mean()) / noise.std()


def recorded(data: Path) -> Iterator[Truth]:
    """The first minute, or 5,000 intervals, of a channel of each kind in each recording."""
    for path in sorted(data.glob("*/*")):
        if path.suffix not in (".hea", ".edf") and not path.parent.name.startswith("rr_"):
            continue
        with open_recording(path) as recording:
            chosen = {c.kind: c for c in reversed(recording.channels) if c.kind in KINDS}
            pieces = recording.events(seconds=60 if "rr" not in chosen else 1e5, beats=5000)
            chunks = [event for event in next(pieces) if isinstance(event, Chunk)]
        for kind, channel in chosen.items():
            values = np.concatenate([[], *(c.samples for c in chunks if c.channel == channel)])
            values = values[np.isfinite(values)]
            if kind == "rr":
                values = values[values > 0] * (seconds_per(channel.unit) or 1.0)
            if len(values) >= 300 and np.ptp(values):
                yield Truth(kind, values, channel.rate)


def written(truth: Truth, rng: np.random.Generator) -> tuple[str, dict[str, object]]:
    """The text of a file, and the true value of each flag."""
    flags: dict[str, object] = {"kind": truth.kind, "rate": truth.rate}
    values = truth.values
    if truth.rate:
        times = np.arange(len(values)) / truth.rate
        # Volts, counts of converters, and levels that look like intervals in s and in ms.
        offset, gain = ((0, 1e-4), (0, 30), (512, 40), (1500, 25), (1, 0.04), (2e4, 900))[
            rng.integers(6)
        ]
        scaled = offset + rng.choice([1, -1]) * gain * (values - values.mean()) / values.std()
        cells = [f"{value:.0f}" if offset > 1 else f"{value:.6g}" for value in scaled]
    else:
        times = np.cumsum(values)
        flags["unit"] = unit = str(rng.choice(["s", "ms", "ms"]))
        cells = [f"{value:.3f}" if unit == "s" else f"{value * 1000:.0f}" for value in values]
    has_header = rng.random() < 0.6
    name = _OWN_NAMES[truth.kind] if rng.random() < 0.3 else str(rng.choice(_OTHER_NAMES))
    columns = [(name, cells)]
    flags["channels"] = [name if has_header else "ch1"]
    clock = rng.choice(["none", "none", "count", "unix", "date", *_CLOCKS])
    if clock != "none":
        place = int(rng.integers(2))
        columns.insert(place, (str(rng.choice(_CLOCK_NAMES)), _stamps(times, clock, rng)))
        flags["time_column"] = columns[place][0] if has_header else f"ch{place + 1}"
        flags["channels"] = [name if has_header else f"ch{2 - place}"]
        flags["time_unit"] = clock if clock in _CLOCKS else None
        if clock == "count":
            columns[place] = ("n", columns[place][1])
            flags["time_column"] = "none"
    sign = str(rng.choice([";", "\t"]))
    lines = [sign.join(title for title, _ in columns)] if has_header else []
    lines += map(sign.join, zip(*(cells for _, cells in columns), strict=True))
    return "\n".join(lines) + "\n", flags


def _stamps(times: np.ndarray, clock: str, rng: np.random.Generator) -> list[str]:
    if clock == "count":
        return [str(n) for n in range(len(times))]
    if clock == "unix":
        return [f"{1.7e12 + 1000 * t:.0f}" for t in times]
    if clock == "date":
        start = datetime(2024, 5, 17, 9)
        return [(start + timedelta(seconds=t)).isoformat(timespec="milliseconds") for t in times]
    digits = {"s": 4, "ms": int(rng.choice([0, 2])), "us": 0, "min": 8}[clock]
    return [f"{t:.{digits}f}" for t in (times + rng.choice([0, 137.0])) * _CLOCKS[clock]]


def outcome(truth: Truth, rng: np.random.Generator) -> tuple[str, str]:
    """Whether a random file of the signal is right, refused or misread, and what was found."""
    text, flags = written(truth, rng)
    try:
        fault = _fault(truth, text, {})
        return ("misread", f"{fault}: {text[:60]!r}") if fault else ("right", "")
    except UserError as refusal:
        said = str(refusal)
    words = re.findall(r"--([a-z-]+)", said.replace("--channel", "--channels"))
    named = {word.replace("-", "_") for word in words}
    try:
        fault = _fault(truth, text, {flag: flags[flag] for flag in named & flags.keys()})
    except UserError as refusal:
        fault = str(refusal)
    return ("misread", f"{said} Then {fault}: {text[:60]!r}") if fault else ("refused", said)


def _fault(truth: Truth, text: str, flags: dict) -> str:
    """What is wrong with the reading, if anything. A waveform may be a bare signal."""
    recording = open_stream(io.BytesIO(text.encode()), "export.csv", ReadOptions(**flags))
    chunks = [event for piece in recording.events(1e9, 10**9) for event in piece]
    channels: list[Channel] = recording.channels
    found = ", ".join(f"{c.kind} in {c.unit!r} at {c.rate}" for c in channels)
    if len(channels) != 1 or sum(len(chunk.samples) for chunk in chunks) != len(truth.values):
        return f"other samples, of {found}"
    if truth.rate:
        is_right = channels[0].kind in (truth.kind, "signal")
        return "" if is_right and abs(channels[0].rate / truth.rate - 1) < 0.01 else found
    total = sum(chunk.samples.sum() for chunk in chunks) * (seconds_per(channels[0].unit) or 0)
    span = chunks[-1].end - chunks[0].t
    lasts = np.array([total / truth.values.sum(), span / truth.values[1:].sum()])
    return "" if channels[0].kind == "rr" and np.abs(lasts - 1).max() < 0.01 else found


def tally(truths: Iterable[Truth], rng: np.random.Generator) -> list[tuple[str, str, str]]:
    """The kind, the outcome and the details of one random file for each signal."""
    return [(truth.kind, *outcome(truth, rng)) for truth in truths]


def tables(data: Path) -> str:
    rng = np.random.default_rng(1)
    sets = {
        "Simulated": tally((simulated(kind, rng) for kind in KINDS * 60), rng),
        "Recorded": tally(recorded(data), rng),
    }
    rows = []
    for name, results in sets.items():
        for kind in KINDS:
            counts = Counter(result for own, result, _ in results if own == kind)
            rows.append([name, kind, counts.total(), *(counts[result] for result in OUTCOMES)])
    return table("Guesses", ["Signals", "Kind", "Files", "Right", "Refused", "Misread"], rows)
