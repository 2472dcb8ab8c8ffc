"""Posts each step of each alert to a web address."""

import http.client
from contextlib import closing
from dataclasses import dataclass
from urllib.parse import urlsplit

from streamer.core.errors import UserError
from streamer.core.records import to_json
from streamer.outputs.base import from_environment
from streamer.outputs.courier import Courier, NotSentError, Parcel, http_failure
from streamer.outputs.feed import Feed, Outgoing
from streamer.settings.outputs import WebhookSettings, check_webhook_url

_MOST_WAITING = 10_000
"""With this many in memory, further steps wait in the session file."""


@dataclass(slots=True, eq=False, kw_only=True)
class _Post(Parcel):
    outgoing: Outgoing


class WebhookOutput(Courier[_Post]):
    """Posts alerts from the session file, on its own thread.

    It follows no redirect and uses no proxy: alerts go only where the user said.
    """

    def __init__(self, settings: WebhookSettings, alerts: Feed) -> None:
        url = settings.url or from_environment("outputs.webhook.url_env", settings.url_env or "")
        try:
            self._url = urlsplit(check_webhook_url(url))
        except ValueError as error:
            raise UserError(f"The address in {settings.url_env} is not usable: {error}.") from None
        super().__init__("webhook", f"The webhook at {self._url.hostname}", alerts)
        self._headers = {"Content-Type": "application/json", "User-Agent": "entropulse"}
        if settings.token_env:
            token = from_environment("outputs.webhook.token_env", settings.token_env)
            self._headers["Authorization"] = f"Bearer {token}"
        self._timeout = settings.timeout
        self._waiting: list[_Post] = []

    @property
    def pending(self) -> int:
        return self._alerts.pending

    def _collect(self) -> list[_Post]:
        """The earliest step of each alert, so that none overtakes another of its own."""
        earliest: dict[str, _Post] = {}
        for post in self._waiting:
            earliest.setdefault(post.alert["id"], post)
        if all(post.held for post in earliest.values()):
            while len(self._waiting) < _MOST_WAITING and (more := self._alerts.next(1)):
                self._waiting.append(post := _Post(more[0].record, outgoing=more[0]))
                if earliest.setdefault(post.alert["id"], post) is post:
                    break
        return list(earliest.values())

    def _settle(self, parcel: _Post, *, sent: bool) -> None:
        self._waiting.remove(parcel)
        self._alerts.confirm([parcel.outgoing])

    def _send(self, parcel: _Post) -> None:
        url, alert = self._url, parcel.alert
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        headers = self._headers | {"Idempotency-Key": f"{alert['id']}-{alert['step']}"}
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        try:
            with closing(kind(url.netloc, timeout=self._timeout)) as connection:
                connection.request("POST", target, to_json(alert).encode(), headers)
                answer = connection.getresponse()
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise NotSentError(str(error), "receiver") from None
        if not 200 <= answer.status < 300:
            raise http_failure(answer.status, answer.getheader("Retry-After"))
