"""What a study gives besides its rows: contrasts, figures and the report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from entropulse._sources import frame_of
from streamer.core.errors import UserError
from streamer.core.saving import check_target, saving
from streamer.outputs.export.table import csv_rows
from streamer.runs.study.batch import Study
from streamer.runs.study.segments import Plan
from streamer.runs.study.subjects import SubjectTable
from streamer.settings import Settings

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, slots=True)
class Wanted:
    """What to compare, and which files to write."""

    group: str | None
    measures: Sequence[str]
    out: Path | None = None
    contrasts: Path | None = None
    figures: Path | None = None
    report: Path | None = None

    def with_pictures(self, plan: Plan) -> Plan:
        """Ask the workers for what the figures and the report draw."""
        return replace(plan, examples=bool(self.figures), previews=bool(self.report))

    def prepare(
        self, subjects: SubjectTable | None, settings: Settings | None, read: Sequence[Path | None]
    ) -> None:
        """Refuse a mistake before any work, and make the figures' folder."""
        columns = subjects.columns if subjects else []
        if self.group and self.group.casefold() not in map(str.casefold, columns):
            has = f"It has: {', '.join(columns)}." if subjects else "Give it with --subjects."
            raise UserError(f"--group {self.group} names no column of the table of subjects. {has}")
        known = [each.name for each in (settings or Settings()).measures_in_use()]
        for name in self.measures:
            if name not in known and not name.removeprefix("curve_").isdecimal():
                raise UserError(f"--measures names {name!r}. Choose among: {', '.join(known)}.")
        for path, suffixes in ((self.contrasts, (".csv",)), (self.report, (".html", ".htm"))):
            if path and path.suffix.lower() not in suffixes:
                raise UserError(f"Cannot write {path}. End its name in {suffixes[0]}.")
        files = [path for path in (self.out, self.contrasts, self.report) if path]
        for i, path in enumerate(files):
            check_target(path, *read, *files[:i])
        try:
            if self.figures:
                self.figures.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(
                f"Cannot make the folder {self.figures}: {error.strerror}. Name another."
            ) from None


class Findings:
    """The results of a study that has run. Its table is written at once, so that none is lost."""

    def __init__(self, study: Study, wanted: Wanted, settings: Settings | None) -> None:
        from streamer.runs.study.people import people_of

        self._study, self.wanted, self._settings = study, wanted, settings or Settings()
        if wanted.out:
            _write_csv(wanted.out, csv_rows(study.table.columns(), study.table.rows()))
        self.table = frame_of(study.table.rows(), study.table.columns())
        absent = dict.fromkeys({*wanted.measures} - {*self.table}, float("nan"))
        self.people = people_of(
            self.table.assign(**absent), wanted.group, wanted.measures, study.measures
        )

    @cached_property
    def contrasts(self) -> "DataFrame":
        """What `compare` gives for the table."""
        from streamer.runs.study.contrasts import contrasts_of

        return contrasts_of(self.people)

    def warnings(self) -> list[str]:
        """Say why the rows should be compared with care."""
        from streamer.runs.study.contrasts import warnings_of

        return [*warnings_of(self.people), *self._study.warnings()]

    def write(self) -> int:
        """Write the other files that are wanted, and count the figures."""
        wanted, study = self.wanted, self._study
        if wanted.contrasts:
            cells = self.contrasts.astype(object).where(self.contrasts.notna(), None)
            _write_csv(wanted.contrasts, csv_rows(cells.columns, cells.to_numpy().tolist()))
        if wanted.report:
            from dashboards.report.study import write_study_report
            from dashboards.report.study_methods import methods_of

            methods = methods_of(
                self.table, study.plan, self.people, self.contrasts, self._settings
            )
            write_study_report(
                wanted.report,
                self.table,
                self.people,
                self.contrasts,
                study.checked,
                methods,
                self.warnings(),
            )
        if not wanted.figures:
            return 0
        from streamer.runs.study import figures

        drawn = chain(
            figures.result_figures(self.people, self.contrasts),
            figures.example_figures(self.people, study.examples),
        )
        return figures.write_figures(drawn, wanted.figures)


def _write_csv(path: Path, lines: Iterator[str]) -> None:
    with saving(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.writelines(lines)
