"""The terminal: logs, tables, a progress bar, and the signals that end a command."""

import io
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from streamer.core import background

_OURS = ("entropulse", "dashboards", "streamer")


def plain(text: str) -> str:
    """One line with no control characters: names come from devices and files."""
    return "".join(c if c.isprintable() else " " for c in text)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Error: " if record.levelno >= logging.ERROR else ""
        text = prefix + plain(record.getMessage())
        if record.exc_info:
            text += f"\n{logging.Formatter().formatException(record.exc_info)}"
        try:
            # Looked up each time, because the progress bar redirects it.
            print(text, file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


def start_logging(*, verbose: bool) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A legacy code page has no δ.
        sys.stdout.reconfigure(errors="replace")
    logging.basicConfig(handlers=[_Handler()], level=logging.ERROR, force=True)
    for name in _OURS:
        logging.getLogger(name).setLevel(logging.DEBUG if verbose else logging.INFO)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Aligned columns that are never wrapped or cut, so they can be searched and pasted."""
    lines = [[plain(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        for line in lines
    )


def clock_time(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'-' * (seconds < 0)}{minutes // 60}:{minutes % 60:02}:{rest:02}"


@contextmanager
def progress_bar(label: str, out: TextIO | None = None) -> Iterator[Callable[[float | None], None]]:
    """A bar on stderr, moved by a share from 0 to 1. None if `out` is using the terminal."""
    if not sys.stderr.isatty() or (out is not None and out.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(plain(label)), total=None)
        yield lambda share: bar.update(task, completed=share, total=None if share is None else 1)


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C, SIGTERM or a closed terminal sets."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        # From another thread: this one may have been interrupted holding the event's lock.
        background.start("stop", stop.set)

    signal.signal(signal.SIGINT, handle)
    signal.signal(signal.SIGTERM, handle)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handle)
    return stop
