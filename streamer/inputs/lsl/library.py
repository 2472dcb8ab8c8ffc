"""The one place that imports pylsl, whose configuration must be settled before its first call."""

import functools
import os
import re
from pathlib import Path
from typing import Any

from streamer.errors import UserError

OUTPUT_TYPE = "Entropulse"
"""The type of the streams of readings and alerts that a monitor publishes."""
PLAYER_PREFIX = "entropulse-play:"
"""How the source ids of our own senders begin."""

_LOOPBACK = Path(__file__).parents[2] / "lsl_loopback.cfg"
_USUAL_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_QUIET = "[log]\nlevel = -3\n"
_CONFIG_LINE = re.compile(r"\s*(|[;#].*|\[[^\]]+\]\s*|[^=\s][^=]*=\s*\S.*)")


def keep_on_this_machine() -> None:
    """Confine discovery to 127.0.0.1, here and in child processes. Call it before any LSL call."""
    os.environ["LSLAPICFG"] = str(_LOOPBACK)
    load().set_config_content(_LOOPBACK.read_text())


@functools.cache
def load() -> Any:
    """The pylsl module, under the user's LSL configuration if there is one."""
    named = os.environ.get("LSLAPICFG")
    if named:
        check_configuration(Path(named))
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError):
        raise UserError(
            "The LSL library cannot be loaded. Run `pip install --force-reinstall pylsl`, or "
            "install liblsl and set PYLSL_LIB to it."
        ) from None
    if not named and not any(os.path.isfile(os.path.expanduser(f)) for f in _USUAL_FILES):  # noqa: PTH111, PTH113
        pylsl.set_config_content(_QUIET)  # This would override a file, hence the search for one.
    return pylsl


def check_configuration(path: Path) -> None:
    """liblsl passes over a file that it cannot use, and then multicasts to the whole site."""
    try:
        lines = path.read_text(errors="replace").splitlines()
    except OSError as error:
        raise UserError(
            f"LSLAPICFG names {path}, which cannot be read ({error.strerror}). "
            "Correct the variable, or unset it to search the whole network."
        ) from None
    for number, line in enumerate(lines, 1):
        if not _CONFIG_LINE.fullmatch(line):
            raise UserError(
                f"Line {number} of {path} (LSLAPICFG) is neither [section] nor key = value. "
                "Mend it: LSL would ignore the file and search the whole network."
            )
