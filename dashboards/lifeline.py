"""How a child process lives and dies with its parent."""

import logging
import os
import signal
import sys
from typing import BinaryIO


def become_child() -> BinaryIO:
    """Give way to the monitor, and return the pipe to the parent, where no stray print can land.

    The parent holds the other end of standard input, which closes however it dies. A thread of
    the child must read that, and exit at its end.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.nice(4)
    logging.basicConfig(format="Dashboard: %(message)s", level=logging.WARNING)
    parent = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return parent
