"""`study`: many recordings, a row for each segment and channel; and `compare`, its contrasts."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING

from entropulse._findings import Findings, Wanted
from entropulse._recording import Recording, as_source
from entropulse._sources import (
    Config,
    in_keywords,
    path_of,
    read_options,
    settings_from,
    value_errors,
)
from entropulse._workers import study_map
from streamer.core.errors import UserError
from streamer.runs.loaded import Source
from streamer.runs.study.batch import Study
from streamer.runs.study.exclusions import exclusions_from
from streamer.runs.study.finding import FileFinder, one_for_each_shard
from streamer.runs.study.segments import Method, Plan, cut_by
from streamer.runs.study.source import Task
from streamer.runs.study.subjects import SubjectTable, read_text
from streamer.sources.files import ReadOptions

if TYPE_CHECKING:
    from pandas import DataFrame

_Path = str | os.PathLike[str]


class StudyWarning(UserWarning):
    """A source of a `study` could not be read, or its rows should be compared with care."""


def study(
    sources: object,
    by: str | float | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
    method: Method = "auto",
    pool: bool = False,
    exclude: "_Path | DataFrame | None" = None,
    surrogates: int = 0,
    subjects: "_Path | DataFrame | None" = None,
    group: str | None = None,
    measures: str | Sequence[str] | None = None,
    figures: _Path | None = None,
    contrasts: _Path | None = None,
    report: _Path | None = None,
    out: _Path | None = None,
    config: Config = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    kind: str | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: str | Sequence[str] | None = None,
    channel: str | Sequence[str] | None = None,
    subject: str | None = None,
    partial: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> "DataFrame":
    """Measure each segment of each recording once, as ``entropulse study`` does.

    Each channel is filtered and cleaned as it would be live. The index needs 200 beats and δ 500.
    `compare` gives the table's contrasts.

    Parameters
    ----------
    sources : source, list of sources, or dict of sources by subject
        Files, folders, session files, recordings, arrays, DataFrames or MNE ``Raw`` objects.
    by : "marker" or float, optional
        Cut each recording at its markers, or into epochs of this many seconds.
    start, end : float, optional
        Take only this part of each, in seconds.
    method : "auto", "whole" or "windows"
        By default a long or drifting series gets its index as the median of its windows.
    pool : bool
        Give one row for each subject, condition and channel.
    exclude : path or DataFrame, optional
        Stretches to leave out, with ``subject``, ``start``, ``end`` and perhaps ``channel``.
    surrogates : int
        Test the index and δ against this many shuffled and phase-randomised copies.
    subjects : path or DataFrame, optional
        A table with a column ``subject``, whose other columns are joined to the rows. ``age`` and
        ``sex`` pick the published quartiles for a pressure.
    group, measures : optional
        As for `compare`: what the figures, the contrasts and the report compare.
    figures : path, optional
        A folder to write the figures to, as SVG and PDF.
    contrasts, report, out : path, optional
        Write the contrasts as CSV, a report as HTML, and the table as CSV.
    config : path or dict, optional
        A configuration file, or its tables.
    jobs : int, optional
        How many processes to use. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to run on its cluster.
    kind, rate, unit, channels, channel, subject, partial, encoding, separator, decimal
        As for `read`, for every source.
    time_column, time_unit, date_order, sheet
        Likewise.

    Returns
    -------
    DataFrame
        A row for each recording, segment and channel. Where a number is NaN, ``reason`` says why.

    Warns
    -----
    StudyWarning
        If a source cannot be read, which then has a row with the quality ``"unreadable"``, if
        segments of very different lengths would be compared, or if drift sets a tolerance.

    Examples
    --------
    >>> from entropulse import modmse, pink_noise
    >>> x = pink_noise(1000, seed=1)
    >>> table = study(x, kind="series")
    >>> bool(table["ci"][0] == modmse(x).index)
    True
    """
    arguments = locals()
    with value_errors():
        wanted = Wanted(group, _names(measures), *map(_path, (out, contrasts, figures, report)))
        listed = () if exclude is None else exclusions_from(*_text(exclude, "exclude="))
        plan = Plan(cut_by(by), start, end, method, bool(pool), surrogates, listed)
        plan, options = wanted.with_pictures(plan), read_options(arguments)
        settings, own_files = settings_from(config), [*map(_path, (subjects, config, exclude))]
        tasks = [
            Task(name, source, read, plan, settings)
            for name, source, read in _sources(sources, options, own_files)
        ]
        tasks = one_for_each_shard(tasks)
        people = None if subjects is None else SubjectTable(*_text(subjects, "subjects="))
        wanted.prepare(people, settings, [*own_files, *(_path(task.source) for task in tasks)])
        with closing(Study(plan, people)) as gathered:
            with study_map(jobs, scheduler, settings) as workers:
                for _ in gathered.run(tasks, workers):
                    pass
            findings = Findings(gathered, wanted, settings)
            findings.write()
    failures = (f"{file} has no numbers. {reason}" for file, reason in gathered.failures)
    for message in (*failures, *findings.warnings()):
        warnings.warn(in_keywords(message), StudyWarning, stacklevel=2)
    return findings.table


def compare(
    table: "DataFrame", group: str | None = None, measures: str | Sequence[str] | None = None
) -> "DataFrame":
    """Test a study's table: between groups, and between conditions within the same people.

    Each person counts once, by the median of their rows. The conditions are the table's segments,
    unless those are epochs, and its column ``condition`` if it has one.

    Parameters
    ----------
    table : DataFrame
        From `study`, or read from its CSV file. Rows may have been dropped, and columns added.
    group : str, optional
        The column of the groups: by default ``group``, or else ``sex``. A column with over four
        different numbers, such as age, gets a correlation instead.
    measures : str or list of str, optional
        The columns to test. By default, every measure. Fewer tests need a smaller correction.

    Returns
    -------
    DataFrame
        A row for each contrast of ``a`` with ``b`` that has three people on each side. ``higher``
        names the higher side, ``effect`` is the size that ``effect_size`` names, and ``p_holm`` is
        the rank test's ``p`` corrected for all the rows. Intervals are of 95 %, uncorrected.

    Examples
    --------
    >>> from pandas import DataFrame
    >>> table = DataFrame({"subject": range(8), "group": [*"aaaabbbb"], "ci": range(20, 12, -1)})
    >>> compare(table)[["measure", "higher", "effect_size", "effect", "p"]].round(3)
      measure higher effect_size  effect      p
    0      ci      a         AUC     1.0  0.029
    """
    from streamer.runs.study.contrasts import contrasts_of
    from streamer.runs.study.people import people_of

    with value_errors():
        return contrasts_of(people_of(table, group, _names(measures)))


def _names(measures: str | Sequence[str] | None) -> list[str]:
    return measures.replace(",", " ").split() if isinstance(measures, str) else [*(measures or ())]


def _path(value: object) -> Path | None:
    path = path_of(value)
    return None if path is None else Path(path)


def _text(table: "_Path | DataFrame", keyword: str) -> tuple[str, str]:
    """Give a table as CSV, and what messages call it."""
    if isinstance(table, str | os.PathLike):
        return read_text(Path(table).expanduser()), str(table)
    return table.to_csv(index=table.index.name is not None), keyword


def _listed(sources: object) -> list[tuple[str | None, object]]:
    """Each source, with its subject if a dictionary names it. A list of numbers is one source."""
    if isinstance(sources, Mapping):
        return [(str(name), source) for name, source in sources.items()]
    if isinstance(sources, list | tuple) and not any(isinstance(s, Number) for s in sources[:1]):
        return [(None, source) for source in sources]
    return [(None, sources)]


def _sources(
    sources: object, options: ReadOptions, own_files: Sequence[Path | None]
) -> Iterator[tuple[str, Source | UserError, ReadOptions]]:
    """Each recording's name in the table, what a worker opens, and how it reads that."""
    listed = _listed(sources)
    if not listed:
        raise UserError("There is no recording to study. Give a file, a folder or a list of them.")
    finder = FileFinder(own_files)
    for number, (subject, source) in enumerate(listed, 1):
        read = replace(options, subject=subject) if subject else options
        if path := path_of(source):
            files = finder.files_at(path)
            yield from ((file, str(Path(file).absolute()), read) for file in files)
            continue
        name = subject or (source.name if isinstance(source, Recording) else f"source{number}")
        try:
            yield name, *as_source(source, read, name)
        except UserError as error:
            if len(listed) == 1:
                raise
            yield name, error, read
