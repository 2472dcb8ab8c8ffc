"""The monitor, made to kill itself in the middle of a chosen piece of its work.

It takes the path of a trap file, and then the usual arguments. Once that file names one of
`PLACES`, the next such work ends in ``SIGKILL`` before it is committed. Blocks and snapshots are
made every few seconds, so that every other fault meets them too.
"""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from entropulse.__main__ import main
from streamer.runs.monitor import snapshots as schedule
from streamer.session import appender, blocks, minutes, schema, snapshots

PLACES: dict[str, tuple[object, str, Callable[..., object]]] = {
    "blocks": (blocks, "store", lambda db, made: made),
    "snapshots": (snapshots, "store", lambda db, journal, states: states),
    "upgrade": (schema, "describe", lambda *_, **__: True),
    "backfill": (minutes, "backfill", lambda db: True),
}
"""The function that does each, and what tells from its arguments that it has work to do."""


def _set_trap(trap: Path, place: str) -> None:
    module, name, has_work = PLACES[place]
    work = getattr(module, name)

    def trapped(db, *arguments, **keywords):
        with suppress(FileNotFoundError):
            if has_work(db, *arguments, **keywords) and trap.read_text() == place:
                db.execute("PRAGMA cache_size = 1")  # So that its pages reach the log uncommitted.
                work(db, *arguments, **keywords)
                trap.unlink()
                os.kill(os.getpid(), signal.SIGKILL)
        return work(db, *arguments, **keywords)

    setattr(module, name, trapped)


if __name__ == "__main__":
    appender.BLOCK_SECONDS, appender.POSITIONS_SECONDS, schedule.PERIOD = 3.0, 2.0, 20.0
    trap_file = Path(sys.argv.pop(1))
    for each in PLACES:
        _set_trap(trap_file, each)
    main()
