"""The files that a page offers, each in pieces. They are made in a `Worker`."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

from streamer.session.parts import whole_session
from streamer.session.reader import Session


def _readings(path: Path, subject: str | None) -> Iterator[bytes]:
    from streamer.outputs.export.table import csv_lines

    with whole_session(path, subject) as whole, Session(whole) as session:
        lines = csv_lines(session, subject)
        while piece := "".join(itertools.islice(lines, 500)):
            yield piece.encode()


def _report(path: Path, subject: str | None) -> Iterator[bytes]:
    from dashboards.report.html import report_pieces

    with whole_session(path, subject) as whole, Session(whole) as session:
        yield from (piece.encode() for piece in report_pieces(session, subject) if piece)


FILES: dict[str, tuple[str, Callable[[Path, str | None], Iterator[bytes]]]] = {
    "readings.csv": ("text/csv", _readings),
    "report.html": ("text/html", _report),
}
