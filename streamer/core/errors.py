"""The one error that is the user's to mend, and the import of an extra, which can raise it."""

from importlib import import_module
from types import ModuleType


class UserError(Exception):
    """Bad input or settings. The message is one line that names the cause and the remedy."""


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """The module, or an error that names the install command.

    `purpose` opens the error's sentence, as in "Reading FIF files".
    """
    try:
        return import_module(module)
    except ImportError as error:
        raise UserError(
            f"{purpose} needs {error.name or module}, which is not installed. "
            f'In your clone of Entropulse, run: pip install ".[{extra}]"'
        ) from None
