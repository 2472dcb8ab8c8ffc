"""One Apprise address. It is a secret, so nothing that Apprise says of it is ever repeated."""

import logging
import re
from contextvars import ContextVar
from typing import Any

import apprise
import requests

from streamer.core.errors import UserError
from streamer.core.records import Priority
from streamer.outputs.base import from_environment
from streamer.outputs.courier import NotSentError, http_failure
from streamer.settings.outputs import NotifySettings

_TYPES = {
    "low": apprise.NotifyType.INFO,
    "medium": apprise.NotifyType.WARNING,
    "high": apprise.NotifyType.FAILURE,
}
_SOME_REACHED = ("Sent ", "SMTP recipient ")
_MAIL_REPLY = re.compile(r"Socket Exception: .*?\(([45]\d\d), b")

_responses: ContextVar[list[requests.Response] | None] = ContextVar("responses", default=None)
"""While this thread sends a page, the HTTP responses that it gets."""
_send = requests.Session.send


def _send_and_keep(*arguments: Any, **options: Any) -> requests.Response:
    response = _send(*arguments, **options)
    if (responses := _responses.get()) is not None:
        responses.append(response)
    return response


# Apprise tells neither the status nor Retry-After, so they are read beneath it.
requests.Session.send = _send_and_keep  # type: ignore[method-assign]
# These log addresses. What Apprise logs is only searched for the cause of a failure.
logging.getLogger("apprise").propagate = False
logging.getLogger("apprise").setLevel(logging.DEBUG)
for _name in ("urllib3.connection", "urllib3.connectionpool"):
    logging.getLogger(_name).addFilter(lambda _: _responses.get() is None)


class Service:
    """Making it connects to nothing, and raises `UserError` for an address that cannot be used."""

    def __init__(self, name: str, settings: NotifySettings) -> None:
        if settings.url:
            url = settings.url.get_secret_value()
        else:
            url = from_environment("outputs.notify.url_env", settings.url_env or "")
        # With these two, Apprise sends on the caller's thread. Its pool would hold up the exit.
        inline: dict[str, Any] = {"async_mode": False, "service_timeout": 0}
        asset = apprise.AppriseAsset(
            app_id="Entropulse", app_desc="Entropulse", image_url_mask="", **inline
        )
        plugin = apprise.Apprise.instantiate(url.strip(), asset=asset)
        if plugin is None:
            raise UserError(
                f"Apprise cannot use the address of {name}. Write it as Apprise's manual does for "
                "your service, such as mailtos://USER:PASSWORD@HOST?to=ADDRESS or "
                "ntfys://HOST/TOPIC. Some services need a further library."
            )
        self.title = f"The receiver {name} ({plugin.service_name})"
        self._apprise = apprise.Apprise(plugin, asset=asset)

    def send(self, title: str, body: str, priority: Priority) -> None:
        """Raises `NotSentError`."""
        responses: list[requests.Response] = []
        token = _responses.set(responses)
        try:
            result = self._apprise.notify(
                body, title, _TYPES[priority], apprise.NotifyFormat.TEXT, log_level=logging.DEBUG
            )
        finally:
            _responses.reset(token)
        if not result:
            raise _failure([entry.message for entry in result.logs()], responses)


def _failure(log: list[str], responses: list[requests.Response]) -> NotSentError:
    if any(line.startswith(_SOME_REACHED) for line in log):  # They would be paged at each try.
        return NotSentError("it reached only some of the recipients", "message")
    if responses and not (last := responses[-1]).ok:
        return http_failure(last.status_code, last.headers.get("Retry-After"))
    if reply := next(filter(None, map(_MAIL_REPLY.match, log)), None):
        return NotSentError(f"mail reply {reply[1]}", "receiver" if reply[1] < "5" else "unclear")
    if any("connection error" in line.lower() for line in log):
        return NotSentError("no connection, or no answer", "receiver")
    return NotSentError("the service did not accept it", "unclear")
