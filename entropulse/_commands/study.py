"""``study``: its flags."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from entropulse._commands import reading

if TYPE_CHECKING:
    from streamer.sources.files import ReadOptions


@reading.with_read_flags
def study(
    read: "ReadOptions",
    paths: Annotated[
        list[str], Argument(metavar="PATH...", help="Recordings, folders and session files.")
    ],
    out: Annotated[Path, Option(metavar="TABLE.csv", help="The table to write.")],
    by: Annotated[
        str | None,
        Option(metavar="marker|SECONDS", help="Cut at the markers, or into epochs this long."),
    ] = None,
    start: Annotated[float | None, Option(metavar="S", help="Begin this many seconds in.")] = None,
    end: Annotated[float | None, Option(metavar="S", help="Stop this many seconds in.")] = None,
    method: Annotated[
        str, Option(metavar="auto|whole|windows", help="The index of it all, or of its windows.")
    ] = "auto",
    pool: Annotated[
        bool, Option("--pool", help="One row for each subject, condition and channel.")
    ] = False,
    exclude: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Stretches to leave out: subject,start,end.")
    ] = None,
    surrogates: Annotated[
        int, Option(metavar="N", show_default=False, help="Test against N surrogate copies.")
    ] = 0,
    subjects: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Each subject's group, age, sex and more.")
    ] = None,
    group: Annotated[
        str | None,
        Option(metavar="COLUMN", help="What to compare. [default: group, or else sex]"),
    ] = None,
    measures: Annotated[
        str, Option(metavar="NAME,...", show_default=False, help="Compare only these measures.")
    ] = "",
    contrasts: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write the contrasts here.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write results, quality and methods here.")
    ] = None,
    figures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write figures here, as SVG and PDF.")
    ] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="A configuration.")] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Processes to use. [default: every core]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
) -> None:
    """Measure many recordings into one table, and compare their groups and conditions.

    Example: entropulse study data --by marker --out table.csv --report report.html
    """
    from entropulse._commands.studying import Request, run_study
    from entropulse._findings import Wanted
    from streamer.runs.study.segments import Method, Plan, cut_by

    plan = Plan(cut_by(by), start, end, cast(Method, method), pool, surrogates)
    wanted = Wanted(group, measures.replace(",", " ").split(), out, contrasts, figures, report)
    run_study(Request(paths, read, plan, wanted, subjects, exclude, config, jobs, scheduler))
