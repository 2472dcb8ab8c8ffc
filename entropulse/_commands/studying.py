"""Runs a study for the command line: shows its progress, and says what came of it."""

import sys
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from entropulse._commands.columns import wrapped
from entropulse._commands.terminal import plain, progress_bar
from entropulse._findings import Findings, Wanted
from entropulse._workers import study_map
from streamer.core.errors import UserError
from streamer.runs.study.batch import Study
from streamer.runs.study.exclusions import exclusions_from
from streamer.runs.study.finding import FileFinder, one_for_each_shard
from streamer.runs.study.segments import Plan
from streamer.runs.study.source import Task
from streamer.runs.study.subjects import SubjectTable, read_text
from streamer.settings.loading import load_settings
from streamer.sources.files import ReadOptions

_SECONDS_BETWEEN_LINES = 10.0
"""Of progress, where there is no terminal to draw a bar on."""
_MOST_NOTES = _MOST_CONTRASTS = 6


@dataclass(frozen=True, slots=True)
class Request:
    """The command's arguments."""

    paths: list[str]
    read: ReadOptions
    plan: Plan
    wanted: Wanted
    subjects: Path | None
    exclude: Path | None
    config: Path | None
    jobs: int | None
    scheduler: str | None


def run_study(asked: Request) -> None:
    """Write the table and whatever else is wanted. If a source failed, raise only after that."""
    wanted, own_files = asked.wanted, (asked.subjects, asked.exclude, asked.config)
    out, plan = wanted.out, wanted.with_pictures(asked.plan)
    if out and out.suffix.lower() != ".csv":
        raise UserError(f"The table is CSV, so it cannot be {out}. End its name in .csv.")
    finder = FileFinder(own_files)
    files = [file for path in asked.paths for file in finder.files_at(path)]
    settings = load_settings(asked.config) if asked.config else None
    subjects = SubjectTable(read_text(path), str(path)) if (path := asked.subjects) else None
    if path := asked.exclude:
        plan = replace(plan, exclusions=exclusions_from(read_text(path), str(path)))
    wanted.prepare(subjects, settings, [*own_files, *map(Path, files)])
    tasks = [Task(file, str(Path(file).absolute()), asked.read, plan, settings) for file in files]
    tasks = one_for_each_shard(tasks)
    with closing(Study(plan, subjects)) as study:
        try:
            with study_map(asked.jobs, asked.scheduler, settings) as workers:
                _follow(study.run(tasks, workers), len(tasks))
        except KeyboardInterrupt:
            _say(f"Stopped, so {out} was not written.")
            raise
        findings = Findings(study, wanted, settings)
        figures = findings.write()
    _tell_notes(study, len(tasks))
    for warning in findings.warnings():
        _say(f"Warning: {warning}")
    _tell_rows(findings.table, out)
    _tell_contrasts(findings)
    if wanted.figures:
        print(wrapped(f"Figures in {wanted.figures}, each as SVG and PDF: {figures}."))
    for written in filter(None, (wanted.contrasts, wanted.report)):
        print(wrapped(f"Wrote {written}."))
    for file, reason in study.failures:
        line = (
            reason if file in reason else f"{file}: {reason.removeprefix(f'{Path(file).name}: ')}"
        )
        print(plain(line), file=sys.stderr)
    if study.failures:
        raise UserError(
            f"{len(study.failures)} of {len(tasks)} recordings could not be read or analysed. "
            f"Their rows in {out} give the reason."
        )


def _say(text: str) -> None:
    print(wrapped(text), file=sys.stderr, flush=True)


def _follow(outcomes: Iterable[object], total: int) -> None:
    said = time.monotonic()
    with progress_bar(f"Measuring {total} recording{'s' * (total > 1)}") as move:
        move(0.0)
        for done, _ in enumerate(outcomes, 1):
            move(done / total)
            is_due = done == total or time.monotonic() > said + _SECONDS_BETWEEN_LINES
            if is_due and not sys.stderr.isatty():
                _say(f"Measured {done} of {total}.")
                said = time.monotonic()


def _tell_notes(study: Study, recordings: int) -> None:
    notes = study.notes()
    for note, count in notes[:_MOST_NOTES]:
        _say(f"Note, for {count} of {recordings}: {note}" if recordings > 1 else f"Note: {note}")
    if len(notes) > _MOST_NOTES:
        _say("There are more notes in the table's column `notes`.")


def _tell_rows(table: Any, out: Path | None) -> None:
    counts = Counter(table["quality"])
    lacking = ", ".join(f"{n} {word}" for word, n in counts.most_common() if word != "ok")
    excluded = (table["excluded_stretches"] > 0).sum() if "excluded_stretches" in table else 0
    print(
        wrapped(
            f"Wrote {out}. Rows: {len(table)}, with an index: {counts['ok']}, "
            f"with δ: {(table['delta_quality'] == 'ok').sum()}."
            + (f" Without an index: {lacking}; the column `reason` says why." if lacking else "")
            + (f" Rows with excluded stretches: {excluded}." if excluded else "")
        ),
        flush=True,
    )


def _tell_contrasts(findings: Findings) -> None:
    """The strongest of them, with those of complexity before the companions."""
    contrasts, measures = findings.contrasts, findings.people.measures
    if contrasts.empty:
        return
    from streamer.runs.study.contrasts import in_words, p_text, remarks

    rows = sorted(contrasts.itertuples(), key=lambda r: (measures[r.measure].companion, r.p))
    print(wrapped(f"Contrasts: {len(rows)}, significant: {contrasts['significant'].sum()}."))
    for row in rows[:_MOST_CONTRASTS]:
        what, effect, ends = in_words(row)
        people = f"{row.n_a:.0f}" + (f" and {row.n_b:.0f}" if row.contrast == "groups" else "")
        medians = f"{row.median_a:.3g} vs {row.median_b:.3g}, " * (row.contrast != "correlation")
        line = (
            f"{row.channel} {row.measure}, {what} (n = {people}): {medians}{effect} {ends}, "
            f"p {p_text(row.p)}, corrected {p_text(row.p_holm)}. {remarks(row)}"
        )
        print(wrapped(line, "  "))
    if len(rows) > _MOST_CONTRASTS and not (findings.wanted.contrasts or findings.wanted.report):
        print("For them all, give --contrasts FILE.csv or --report FILE.html.")
