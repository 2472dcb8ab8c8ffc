"""The commands. Each imports what it needs when it runs, so that ``--help`` is quick."""

import inspect
import logging
from importlib.metadata import version
from typing import Annotated

import typer

from entropulse._commands import analyze, configure, fleet, live, play, sessions, streams, study
from entropulse._commands.terminal import start_logging
from streamer.core.errors import UserError

log = logging.getLogger(__name__)


def _epilog(example: str) -> str | None:
    """The end of a --help. The backspace keeps its lines from being joined."""
    return f"\b\nExample:\n  {example}" if example else None


app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _command in (
    live.demo,
    live.run,
    fleet.fleet,
    analyze.analyze,
    study.study,
    play.play,
    streams.streams,
    configure.init,
    configure.check,
    configure.password,
    sessions.view,
    sessions.export,
    sessions.report,
):
    _text, _, _example = inspect.cleandoc(_command.__doc__ or "").partition("\n\nExample: ")
    app.command(help=_text, epilog=_epilog(_example))(_command)


@app.callback(invoke_without_command=True, epilog=_epilog("entropulse demo"))
def _common(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log details too.")] = False,
) -> None:
    """A real-time monitor of physiological complexity. Research software, not a medical device."""
    start_logging(verbose=verbose)
    if show_version or context.invoked_subcommand is None:
        typer.echo(f"entropulse {version('entropulse')}" if show_version else context.get_help())
        raise typer.Exit


def dispatch(arguments: list[str]) -> int:
    """Run a command line. The status is 2 for the user's mistake, and 1 for any other failure."""
    start_logging(verbose=False)
    try:
        status = app(arguments, prog_name="entropulse", standalone_mode=False)
    except UserError as error:
        log.error("%s", error)
        return 2
    except typer.Abort:
        return 0
    except SystemExit as end:
        if not isinstance(end.__context__, BrokenPipeError):  # As after ``| head``.
            raise
        return 0
    except OSError as error:
        log.error("%s", error)
        log.debug("Where it happened:", exc_info=True)
        return 1
    except typer.TyperException as error:
        log.error("%s See --help.", error.format_message())
        return 2
    return 0 if status in (None, 130) else int(status)
