"""The recordings on which the alerts are scored: their labels, their readings, and a replay.

A recording goes through the pipeline once. Each set of rules is then applied to its readings by the
monitor's own `SubjectAlerts`. Set ENTROPULSE_CACHE to a folder to keep the readings between runs,
and empty it after any change to the analysis.
"""

import functools
import itertools
import math
import os
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from benchmarks.validation.running import analyse, raised, readings
from streamer.core.records import Alert, Reading
from streamer.pipeline.alerts import SubjectAlerts
from streamer.settings.alerts import AlertSettings

FILES = {
    "seizure": ("rr_seizure/*.gz",),
    "atrial": ("rr_af_onset/*.gz",),
    "ecg": ("mitdb/*.hea", "mitdb_more/*.hea"),
    "older": ("rr_24h/nsr*",),
    "young": ("rr_young/*.gz",),
    "failing": ("rr_24h/chf*",),
    "strap": ("rr_strap/*.gz",),
    "rest": ("rr_rest/*.gz",),
    "sleep": ("psg/*.edf",),
}
WAVEFORM_FILES = {
    **{name: (f"{name}/*.hea",) for name in ("cudb", "vfdb", "icu_more")},
    **{name: (f"{name}/*.edf",) for name in ("running", "anaesthesia", "eeg_siena", "eeg_seizure")},
    **{name: (f"{name}/*.edf",) for name in ("eeg_task", "eeg_artefacts")},
}
"""The groups on which only the rules of waveforms are scored."""
ONSETS = {
    "seizure": {"sz01": (876,), "sz02": (3763, 10551), "sz03": (5074, 9267)},
    "eeg_seizure": {"temporal": (163,)},
    "anaesthesia": {"case2": (245,), "case9": (1250,), "case13": (930,), "case22": (295,)},
    "vfdb": {
        **{"419": (577,), "422": (1332,), "423": (898,), "426": (646,)},
        **{"427": (648,), "430": (398,), "611": (1196,), "614": (1423,)},
    },
}
ATRIAL_ONSET, SIENA_ONSET = 1800, 120
ICU_QUIET = 290
"""Seconds for which nothing is known to happen in a record of ``icu_more``."""
WITHIN = {"seizure": (0, 120), "atrial": (0, 240), "cudb": (0, 60), "vfdb": (0, 60)}
WITHIN |= {"eeg_siena": (0, math.inf), "eeg_seizure": (0, math.inf), "anaesthesia": (-300, 300)}
"""Seconds from an onset between which an alert catches it."""
AFTER_A_CHANGE = 240
"""Seconds after a labelled change of rhythm within which an alert is not counted as false."""
_BRIEF_PATTERNS = ("(B", "(T")
"""Bigeminy and trigeminy are labelled every few seconds in some records, and excuse no alert."""


@dataclass(frozen=True)
class Case:
    group: str
    path: Path

    @property
    def name(self) -> str:
        return self.path.name.partition(".")[0]

    @property
    def onsets(self) -> tuple[int, ...]:
        if self.group == "atrial":
            return (ATRIAL_ONSET,)
        if self.group == "eeg_siena":
            return (SIENA_ONSET,)
        if self.group == "cudb":  # Its header ends with a comment such as "onset 214 s".
            return (int(self.path.read_text().split()[-2]),)
        return ONSETS.get(self.group, {}).get(self.name, ())

    @property
    def until(self) -> float:
        """The time up to which it is scored."""
        if self.group in ("cudb", "vfdb") and self.onsets:
            return self.onsets[0] + WITHIN[self.group][1]
        return ICU_QUIET if self.group == "icu_more" else math.inf

    @functools.cached_property
    def rhythms(self) -> list[tuple[float, str]]:
        """The time and the label of each sustained rhythm of a WFDB record, its first included."""
        labels = wfdb.rdann(str(self.path.with_suffix("")), "atr")
        notes = [note.strip("\0") for note in labels.aux_note]
        rhythms = [
            (sample / labels.fs, note)
            for sample, note in zip(labels.sample, notes, strict=True)
            if note.startswith("(") and note not in _BRIEF_PATTERNS
        ]
        return [next(run) for _, run in itertools.groupby(rhythms, key=lambda each: each[1])]

    def readings(self) -> list[Reading]:
        folder = os.environ.get("ENTROPULSE_CACHE")
        cached = Path(folder or "", f"{self.group}-{self.name}.pickle")
        if folder and cached.exists():
            return pickle.loads(cached.read_bytes())
        made = readings(analyse(self.path, self.until))
        if folder:
            for reading in made:
                reading.curve, reading.levels = None, {}
            cached.write_bytes(pickle.dumps(made))
        return made


def cases(data: Path, *groups: str) -> Iterator[Case]:
    for group in groups:
        for pattern in (FILES | WAVEFORM_FILES)[group]:
            yield from (Case(group, path) for path in sorted(data.glob(pattern)))


def replay(series: Iterable[Reading], settings: AlertSettings) -> list[Alert]:
    """Every step of the alerts that these readings raise under these settings."""
    alerts, steps = SubjectAlerts("subject", settings, ""), []
    for reading in series:
        parent, derived, _ = reading.channel.rpartition(".")
        steps += alerts.observe(reading, parent if derived else None)
    alerts.group()
    return steps


def delays(case: Case, steps: list[Alert]) -> list[float]:
    """For each onset, the seconds to the first new alert that catches it, or infinity."""
    first, last = WITHIN[case.group]
    times = np.array([alert.t for alert in raised(steps)])
    after = [times - onset for onset in case.onsets]
    return [min(each[(each >= first) & (each <= last)], default=np.inf) for each in after]


def unexplained(case: Case, steps: list[Alert]) -> list[Alert]:
    """The physiological alerts that an ECG's labels of rhythm do not account for."""
    rhythms = case.rhythms if case.group == "ecg" else []

    def explained(alert: Alert) -> bool:
        before = [(t, label) for t, label in rhythms if t <= alert.t]
        if len(before) < 2:
            return False
        changed, label = before[-1]
        fibrillating = label == "(AFIB" and alert.metric == "irregularity"
        return fibrillating or alert.t - changed <= AFTER_A_CHANGE

    return [alert for alert in raised(steps) if not explained(alert)]


def share_with_a_value(series: list[Reading]) -> float:
    """The share of a beat series' whole duration for which it had an index."""
    t = np.array([reading.t for reading in series])
    valued = np.array([reading.ci is not None for reading in series])
    return float(np.diff(t, prepend=t[0]).clip(max=10)[valued].sum() / t[-1])
