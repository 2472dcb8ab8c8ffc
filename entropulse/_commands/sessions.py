"""``view``, ``export`` and ``report``: what can be done with a session file."""

import logging
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from entropulse._commands import options
from entropulse._commands.terminal import stop_on_signals
from streamer.core.errors import UserError

log = logging.getLogger(__name__)


def view(
    session: options.SessionArgument,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="A configuration whose [dashboard] table to use.")
    ] = None,
    host: options.Host = None,
    port: options.Port = None,
    no_browser: options.NoBrowser = False,
) -> None:
    """Open a session file, finished or live, in the dashboard.

    Example: entropulse view night.entropulse
    """
    stop = stop_on_signals()
    from entropulse._commands import serving
    from streamer.session.parts import latest_part
    from streamer.session.reader import Session
    from streamer.settings.loading import load_settings

    pages = serving.with_address(load_settings(config).dashboard, host, port)
    Session(session).close()
    with serving.dashboard(latest_part(session), pages, browser=not no_browser):
        while not stop.wait(0.5):  # On Windows, a wait with no end ignores Ctrl-C.
            pass


def export(
    session: options.SessionArgument,
    out: Annotated[
        Path, Argument(metavar="OUT", help=".csv for readings, .edf or .fif for raw signals.")
    ],
    subject: Annotated[
        str | None, Option(metavar="NAME", help="Only this subject or stay.")
    ] = None,
    table: Annotated[
        Literal["readings", "alerts", "tally"],
        Option(
            help="Of a .csv: the readings, each event with its verdict, or their tally by rule."
        ),
    ] = "readings",
    display_names: Annotated[
        bool, Option("--display-names", help="Include the subjects' display names.")
    ] = False,
) -> None:
    """Write a session's readings or alerts as CSV, or its raw signals as EDF+ or FIF.

    Example: entropulse export night.entropulse readings.csv
    """
    from streamer.outputs import export as exporting
    from streamer.session.parts import whole_session
    from streamer.session.reader import Session

    exporting.check_export_target(out, session)
    with whole_session(session, subject) as whole, Session(whole) as opened:
        exporting.export(opened, out, subject, table, display_names=display_names)
    log.info("Wrote %s", out)


def report(
    session: options.SessionArgument,
    out: Annotated[Path, Argument(metavar="OUT.html", help="The file to write.")],
    handover: Annotated[
        float | None, Option(metavar="HOURS", help="Write a handover of the last hours instead.")
    ] = None,
    ago: Annotated[float, Option(metavar="HOURS", help="End the handover this much earlier.")] = 0,
) -> None:
    """Write one self-contained HTML file about a session.

    Example: entropulse report night.entropulse night.html
    """
    from dashboards.report.handover import handover_pieces
    from dashboards.report.html import write_report

    if handover is not None:
        write_report(session, out, lambda opened: handover_pieces(opened, handover, ago))
    elif ago:
        raise UserError("--ago says when a handover ends. Give --handover HOURS with it.")
    else:
        write_report(session, out)
    log.info("Wrote %s", out)
