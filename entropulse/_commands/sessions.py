"""``view``, ``export`` and ``report``: what can be done with a session file."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from entropulse._commands import options
from entropulse._commands.terminal import stop_on_signals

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
    from streamer.session.reader import Session
    from streamer.settings.loading import load_settings

    pages = serving.with_address(load_settings(config).dashboard, host, port)
    Session(session).close()
    with serving.dashboard(session, pages, browser=not no_browser):
        while not stop.wait(0.5):  # On Windows, a wait with no end ignores Ctrl-C.
            pass


def export(
    session: options.SessionArgument,
    out: Annotated[Path, Argument(metavar="OUT", help=".csv for readings, .edf for raw signals.")],
    subject: Annotated[
        str | None, Option(metavar="NAME", help="Only this subject or stay.")
    ] = None,
) -> None:
    """Write a session's readings as CSV, or its raw signals as EDF+.

    Example: entropulse export night.entropulse readings.csv
    """
    from streamer.outputs import export as exporting
    from streamer.session.parts import whole_session
    from streamer.session.reader import Session

    exporting.check_export_target(out, session)
    with whole_session(session, subject) as whole, Session(whole) as opened:
        exporting.export(opened, out, subject)
    log.info("Wrote %s", out)


def report(
    session: options.SessionArgument,
    out: Annotated[Path, Argument(metavar="OUT.html", help="The file to write.")],
) -> None:
    """Write one self-contained HTML file about a session.

    Example: entropulse report night.entropulse night.html
    """
    from dashboards.report.html import write_report

    write_report(session, out)
    log.info("Wrote %s", out)
