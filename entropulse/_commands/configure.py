"""``init``, ``check`` and ``password``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamer.core.errors import UserError

Config = Annotated[Path, typer.Argument(metavar="[CONFIG]", help="A TOML file.")]
DEFAULT = Path("entropulse.toml")
SHORTEST_PASSWORD = 8


def init(config: Config = DEFAULT) -> None:
    """Write a configuration that lists and explains every key.

    Example: entropulse init ward.toml
    """
    from streamer.core.saving import check_target, saving
    from streamer.settings.template import template

    if config.exists():
        raise UserError(f"{config} exists already, and was left as it is. Name a new file.")
    check_target(config)
    with saving(config) as draft:
        draft.write_text(template(), encoding="utf-8")
    typer.echo(f"Wrote {config}. Name your inputs in it, then: entropulse run {config}")


def check(config: Config = DEFAULT) -> None:
    """Validate a configuration, without connecting to anything.

    Example: entropulse check ward.toml
    """
    from streamer.settings.loading import load_settings

    settings = load_settings(config)
    inputs = settings.lsl or settings.mqtt or settings.broker or settings.bluetooth
    note = "" if inputs else " It names no input, so `run` needs a flag such as --lsl or --mqtt."
    typer.echo(f"{config} is valid.{note}")


def password() -> None:
    """Ask for a password, and print its hash for a user's password_hash.

    Without a terminal, it reads the password from standard input.

    Example: entropulse password
    """
    from streamer.core.passwords import hashed

    if sys.stdin.isatty():
        typed = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        typed = sys.stdin.buffer.readline().decode("utf-8-sig", "replace")
    if len(typed.strip()) < SHORTEST_PASSWORD:
        raise UserError(f"That password is too short. Use {SHORTEST_PASSWORD} characters or more.")
    typer.echo(hashed(typed))
