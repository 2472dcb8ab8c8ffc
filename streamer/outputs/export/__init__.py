"""Writes a session's readings or events as CSV, or its raw signals as EDF+ or FIF."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from streamer.core.errors import UserError
from streamer.core.saving import check_target, saving
from streamer.outputs.export.alerts import event_lines, tally_lines
from streamer.outputs.export.names import DisplayNames
from streamer.outputs.export.table import csv_lines
from streamer.session.reader import Session
from streamer.session.views.events import events
from streamer.session.views.overview import OverviewReader

__all__ = ["check_export_target", "csv_lines", "export"]

Table = Literal["readings", "alerts", "tally"]


def check_export_target(out: Path, *sources: Path | None) -> None:
    if out.suffix.lower() not in (".csv", ".edf", ".fif"):
        raise UserError(
            f"Cannot tell what to write to {out}. End its name in .csv for the readings, "
            "or in .edf or .fif for the raw signals."
        )
    check_target(out, *sources)


def export(
    session: Session,
    out: Path,
    subject: str | None = None,
    table: Table = "readings",
    *,
    display_names: bool = False,
) -> None:
    """Write what the extension of `out` asks for, of every subject or of one."""
    check_export_target(out, session.path)
    if subject is not None and not session.channels(subject):
        known = ", ".join(sorted({c.channel.subject for c in session.channels()})[:20]) or "none"
        raise UserError(f"The session has no subject {subject!r}. It has: {known}.")
    if table != "readings" and out.suffix.lower() != ".csv":
        raise UserError(f"The table of {table} is written as CSV. Name it {out.stem}.csv.")
    names = DisplayNames(session, shown=display_names)
    if out.suffix.lower() == ".fif":
        from streamer.outputs.export.fif import write_fif

        write_fif(session, out, subject, names)
        return
    with saving(out) as draft:
        if out.suffix.lower() == ".edf":
            from streamer.outputs.export.edf import write_edf

            write_edf(session, draft, subject, names)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.writelines(_lines(session, subject, table, names))


def _lines(
    session: Session, subject: str | None, table: Table, names: DisplayNames
) -> Iterator[str]:
    if table == "readings":
        return csv_lines(session, subject, names.current if names.shown else None)
    found = events(session, OverviewReader().overview(session), subject)
    return event_lines(found, session.origin, names) if table == "alerts" else tally_lines(found)
