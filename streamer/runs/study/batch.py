"""Runs a study, and gathers its sources' rows in order."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from algorithms.diffusion.mdea import MDEAResult
from streamer.core.records import Json
from streamer.measures.declaration import Measure
from streamer.runs.study.exclusions import Exclusion
from streamer.runs.study.measuring import AS_WHOLE, TOO_SHORT, Measurement
from streamer.runs.study.pooling import pooled
from streamer.runs.study.quality import Checked, checked
from streamer.runs.study.segments import ALL_EPOCHS, UNMARKED, Plan
from streamer.runs.study.source import Outcome, Task, measure_source
from streamer.runs.study.subject import FAILED
from streamer.runs.study.subjects import SubjectTable, age_and_sex
from streamer.runs.study.table import UNREADABLE, About, Table, row_of, row_without_numbers
from streamer.runs.study.trials import FEWEST_COPIES
from streamer.runs.study.workers import Map

_NAMED = 5


class Study:
    """Gathers the outcomes into the table, what the figures need, and what the user must be told.

    It runs on the caller's thread; only `measure_source` runs elsewhere.
    """

    def __init__(self, plan: Plan, subjects: SubjectTable | None) -> None:
        self.plan, self._subjects = plan, subjects
        self._unlisted: dict[str, None] = {}
        self._unmarked: list[str] = []
        self._unused = dict.fromkeys(plan.exclusions)
        self._notes: dict[str, tuple[str, int]] = {}
        self._first_files: dict[str, str] = {}
        self._pools: dict[tuple[object, ...], list[tuple[About, Measurement]]] = {}
        self.failures: list[tuple[str, str]] = []
        """Each source that could not be read or analysed, and why."""
        self.measures: dict[str, Measure] = {}
        """Those with a function of their own that any row had, plug-ins included."""
        self.examples: dict[tuple[str, str], tuple[str, MDEAResult]] = {}
        """By channel and kind, the first MDEA, and a title that says what it is of."""
        self.checked: list[Checked] = []
        self.table = Table(subjects.columns if subjects else ())

    def run(self, tasks: Sequence[Task], map: Map) -> Iterator[Outcome]:
        """Measure every source, and yield each outcome. After the last, the table is complete."""
        for outcome in map(measure_source, tasks):
            self._add(outcome)
            yield outcome
        for (_, name, *_), parts in self._pools.items():
            files = dict.fromkeys(about.file for about, _ in parts)
            what = "epochs" if name == ALL_EPOCHS else "recordings"
            result = pooled([result for _, result in parts], str(name), what)
            self._add_row(parts[0][0]._replace(file="; ".join(files)), result)

    def notes(self) -> list[tuple[str, int]]:
        """What the readers assumed: one example of each note, and how many sources it was for."""
        return sorted(self._notes.values(), key=lambda note: -note[1])

    def warnings(self) -> Iterator[str]:
        if self._subjects and self._unlisted:
            yield f"{self._subjects.name} has no row for {_some(list(self._unlisted))}."
        if self._unmarked:
            yield f"There are no markers in {_some(self._unmarked)}, so each is one segment."
        if unused := list(dict.fromkeys(_described(each) for each in self._unused)):
            yield f"--exclude lists stretches that are in no recording: {_some(unused)}."
        if 0 < self.plan.surrogates < FEWEST_COPIES:
            yield f"With fewer than {FEWEST_COPIES} surrogates, no p can reach 0.05."

    def close(self) -> None:
        self.table.close()

    def _add(self, outcome: Outcome) -> None:
        file, results = outcome.file, outcome.measurements
        for note in outcome.notes:
            form = re.sub(r"\d[\d.,]*", "0", note)
            example, count = self._notes.get(form, (note, 0))
            self._notes[form] = example, count + 1
        if not results:
            self._add_empty(outcome)
        elif all(result.segment.name == UNMARKED for result in results):
            self._unmarked.append(file)
        for own_name in dict.fromkeys(result.channel.subject for result in results):
            own = [result for result in results if result.channel.subject == own_name]
            subject, facts = self._look_up(own_name, file)
            # Unless a table says so, files of one name in two folders are not the same person.
            is_listed = self._subjects and own_name not in self._unlisted
            is_other = not is_listed and self._first_files.setdefault(subject, file) != file
            settings = age_and_sex(facts, outcome.subjects.get(own_name))
            person = f"{subject} in {file}" if is_other else None
            about = About(file, subject, facts, outcome.notes, settings, person)
            for result in own:
                self._take(about, result)
            if failed := [result for result in own if result.quality == FAILED]:
                self.failures.append((file, failed[0].reasons[0]))
            if self.plan.previews:
                self.checked.append(checked(file, subject, own))
            last = max(result.segment.end for result in own) if self.plan.end is None else math.inf
            for each in [e for e in self._unused if e.is_of(own_name, file)]:
                if any(each.is_on(r.channel) for r in own) and each.start < last:
                    del self._unused[each]

    def _take(self, about: About, result: Measurement) -> None:
        channel = result.channel
        self.measures |= {each.name: each for each in result.analysis.measures}
        if result.example:
            first = "" if result.delta_method == AS_WHOLE else ", first window"
            title = f"{channel.subject}, {channel.name}: {result.segment.name}{first}"
            self.examples.setdefault((channel.name, channel.kind), (title, result.example))
            result.example = None
        if not self.plan.pool:
            self._add_row(about, result)
            return
        name = ALL_EPOCHS if isinstance(self.plan.by, float) else result.segment.name
        key = about.person or about.subject, name, channel.name, channel.kind, *about.facts.values()
        self._pools.setdefault(key, []).append((about, result))

    def _add_row(self, about: About, result: Measurement) -> None:
        self.table.add(row_of(result, about.settings), about)

    def _add_empty(self, outcome: Outcome) -> None:
        quality = UNREADABLE if outcome.failure else TOO_SHORT
        reason = outcome.failure or "It has no samples between --start and --end."
        name = Path(Path(outcome.file).name.removesuffix(".gz")).stem
        subject, facts = self._look_up(name, outcome.file)
        about = About(outcome.file, subject, facts, outcome.notes)
        self.table.add(row_without_numbers(quality, reason), about)
        self.checked.append(Checked(outcome.file, subject, reasons=[reason]))
        if outcome.failure:
            self.failures.append((outcome.file, reason))

    def _look_up(self, subject: str, file: str) -> tuple[str, Json]:
        if self._subjects and (found := self._subjects.find(subject, file)):
            return found
        if self._subjects:
            self._unlisted[subject] = None
        return subject, {}


def _described(each: Exclusion) -> str:
    return " ".join(filter(None, (each.owner or "*", each.channel, f"at {each.start:g} s")))


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
