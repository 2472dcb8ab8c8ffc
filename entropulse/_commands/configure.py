"""``init``, ``check`` and ``password``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamer.core.errors import UserError

if TYPE_CHECKING:
    from streamer.settings import Settings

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


def check(
    config: Config = DEFAULT,
    test_page: Annotated[
        bool, typer.Option("--test-page", help="Also send a page to each [[outputs.notify]].")
    ] = False,
) -> None:
    """Validate a configuration. Without --test-page, it connects to nothing.

    Example: entropulse check ward.toml
    """
    from streamer.settings.loading import load_settings

    settings = load_settings(config)
    receivers = settings.outputs.receivers
    if receivers:
        from streamer.outputs.paging.service import Service

        for name, each in receivers.items():
            if each.url or test_page:  # A variable may be set only where the monitor runs.
                Service(name, each)
    inputs = settings.lsl or settings.mqtt or settings.broker or settings.bluetooth
    note = "" if inputs else " It names no input, so `run` needs a flag such as --lsl or --mqtt."
    typer.echo(f"{config} is valid.{note}")
    if test_page:
        _send_test_pages(settings)


def _send_test_pages(settings: "Settings") -> None:
    from streamer.outputs.courier import NotSentError
    from streamer.outputs.paging.service import Service

    if not settings.outputs.notify:
        raise UserError("There is nobody to page. Add [[outputs.notify]], with a url.")
    body = f"This is a test, and no alert.\n{settings.dashboard.public_address or ''}".strip()
    failures = []
    for name, receiver in settings.outputs.receivers.items():
        service = Service(name, receiver)
        try:
            service.send(f"Entropulse: test of {name}", body, "low")
            typer.echo(f"{service.title} took a test page.")
        except NotSentError as error:
            failures.append(f"{service.title} did not take a test page ({error}).")
    if failures:
        raise UserError(f"{' '.join(failures)} Check the address, and that the service is up.")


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
