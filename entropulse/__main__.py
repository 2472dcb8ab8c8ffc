"""The ``entropulse`` command: runs the one that was asked for, and sets the exit status."""

import os
import sys
import threading
from contextlib import suppress

from entropulse._shadows import HOME, refuse_shadows


def _status() -> int:
    try:
        refuse_shadows("algorithms", "streamer", "dashboards")
    except ImportError as error:
        print(error, file=sys.stderr)
        return 2
    try:
        # Imported here, so that Ctrl-C during start-up ends as quietly as at any other time.
        from entropulse._commands import dispatch

        return dispatch(sys.argv[1:])
    except KeyboardInterrupt:
        return 0


def main() -> None:
    status = _status()
    try:
        sys.stdout.flush()
    except OSError:  # The reader of a pipe has gone; Python would complain of it once more.
        os._exit(status)
    if threading.active_count() > 1:
        # All is stored and closed. A thread that is still compiling, or waiting on a receiver,
        # must not hold up the exit or be torn down in the middle of a call into C.
        with suppress(OSError):
            sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


if __name__ == "__main__":
    # `python -m` searches the working directory first, where a user's file could hide a package.
    if not sys.flags.safe_path and sys.path[0] != str(HOME):
        sys.path.append(sys.path.pop(0))
    main()
