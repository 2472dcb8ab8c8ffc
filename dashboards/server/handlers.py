"""The addresses that are not Bokeh documents."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, ClassVar
from urllib.parse import parse_qsl, quote

from prometheus_client import CONTENT_TYPE_LATEST
from tornado.iostream import StreamClosedError
from tornado.web import RequestHandler

from dashboards.pages.subject_form import FormError
from dashboards.server import actions, downloads
from dashboards.server.access import LOGIN_DAYS, Access, encrypted, visitor_in
from dashboards.server.accounts import Visitor
from dashboards.server.source import Source
from dashboards.server.worker import Worker
from dashboards.text.markup import query, templates
from streamer.core.errors import UserError
from streamer.runs import health
from streamer.session import audit

_MOST_DOWNLOADS = 4


class Handler(RequestHandler):
    def initialize(self, source: Source, access: Access, prefix: str) -> None:
        self.source, self.access, self.prefix = source, access, prefix

    @property
    def visitor(self) -> Visitor:
        """Every address but the login's own is reached only by someone who was admitted."""
        visitor = visitor_in(self.request.headers)
        assert visitor
        return visitor

    async def record(self, deed: audit.Deed) -> None:
        await asyncio.to_thread(audit.record, self.source.path, deed)

    def fields(self) -> dict[str, str]:
        """As they were sent. Tornado's own arguments lose their outer spaces."""
        sent = self.request.body.decode(errors="replace") or self.request.query
        return dict(parse_qsl(sent, keep_blank_values=True))

    def refuse(self, status: int, why: object) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(f"{why}\n")


class Refusal(RequestHandler):
    def initialize(self, status: int, why: str, headers: dict[str, str]) -> None:
        self._answer = status, why, headers

    def prepare(self) -> None:
        status, why, headers = self._answer
        self.set_status(status)
        for name, value in {"Content-Type": "text/plain; charset=utf-8", **headers}.items():
            self.set_header(name, value)
        self.finish(f"{why}\n")


class Login(Handler):
    def get(self) -> None:
        if self.access.locked:
            self._ask()
        else:
            self.redirect(self._destination())

    async def post(self) -> None:
        if self.access.locked:
            fields, address = self.fields(), str(self.request.remote_ip)
            given = fields.get("name", "").strip(), fields.get("password", "")
            try:
                visitor, proof = await asyncio.to_thread(
                    self.access.accounts.log_in, address, *given
                )
            except UserError as error:
                self._ask(str(error))
                return
            await self.record(visitor.did("login"))
            self.set_cookie(
                self.access.cookie,
                self.access.ticket(visitor, proof),
                path=f"{self.prefix}/",
                expires_days=LOGIN_DAYS,
                httponly=True,
                samesite="Lax",
                secure=encrypted(self.request),
            )
        self.redirect(self._destination(), status=303)

    def _destination(self) -> str:
        wanted = self.fields().get("next", "")
        ours = re.fullmatch(r"[a-z.]*(\?[!-~]*)?", wanted)
        return f"{self.prefix}/{wanted if ours else ''}"

    def _ask(self, problem: str | None = None) -> None:
        page, accounts = templates.get_template("login.html"), self.access.accounts
        asks = {"named": bool(accounts.users), "shared": bool(accounts.shared_password)}
        wanted = self.fields().get("next", "")
        self.finish(page.render(asks, prefix=self.prefix, next=wanted, problem=problem))


class Logout(Handler):
    async def post(self) -> None:
        await self.record(self.visitor.did("logout"))
        self.clear_cookie(self.access.cookie, path=f"{self.prefix}/")
        self.redirect(f"{self.prefix}/login", status=303)


class Ping(Handler):
    """For a page that has lost its connection, and waits to reload."""

    def get(self) -> None:
        self.set_status(204)


class Health(Handler):
    async def get(self) -> None:
        try:
            ok, details = await self.source.read(lambda session, _: health.healthz(session))
        except UserError:
            ok, details = False, {"status": "unreadable"}
        self.set_status(200 if ok else 503)
        self.write(details)


class Metrics(Handler):
    async def get(self) -> None:
        try:
            self.write(await self.source.read(lambda session, _: health.metrics(session)))
            self.set_header("Content-Type", CONTENT_TYPE_LATEST)
        except UserError as error:
            self.refuse(503, error)


class Action(Handler):
    async def post(self) -> None:
        try:
            asked = partial(actions.perform, self.visitor, self.fields())
            self.write({"done": True, "message": await self.source.read(asked, "slow")})
        except actions.NotAllowedError as error:
            self.set_status(403)
            self.write({"done": False, "message": str(error)})
        except FormError as error:
            self.write({"done": False, "message": str(error), "problems": error.problems})
        except UserError as error:
            self.write({"done": False, "message": str(error)})


class Download(Handler):
    """Each is made by a process of its own, no faster than the browser takes it."""

    _running: ClassVar[set["Download"]] = set()
    _waiting: ClassVar = ThreadPoolExecutor(_MOST_DOWNLOADS, "download")

    async def get(self, name: str) -> None:
        subject = self.fields().get("subject")
        known = await self.source.read(lambda _, overview: subject in overview.subjects)
        if subject is not None and not known:
            self.refuse(404, "This session has no such subject.")
        elif len(self._running) >= _MOST_DOWNLOADS:
            self.refuse(503, "Too many downloads are running. Try again when one has ended.")
        else:
            self._running.add(self)
            try:
                await self.record(self.visitor.did(f"download {name}", subject=subject or ""))
                await self._send(name, subject)
            finally:
                self._running.remove(self)

    async def _send(self, name: str, subject: str | None) -> None:
        content_type, make = downloads.FILES[name]
        self.set_header("Content-Type", f"{content_type}; charset=utf-8")
        self.set_header("Content-Disposition", _attachment(subject or self.source.path.stem, name))
        worker = Worker()
        pieces = worker.run(partial(downloads.pieces, make, self.source.path, self.fields()))
        take = partial(asyncio.get_running_loop().run_in_executor, self._waiting, next, pieces, b"")
        begun = False
        try:
            while piece := await take():
                self.write(piece)
                begun = True
                await self.flush()
        except StreamClosedError:
            pass
        except UserError as error:
            if begun:  # Drop the connection, so that half a file cannot pass for a whole one.
                self.detach().close()
            else:
                self.clear()
                self.refuse(503, error)
        finally:
            worker.close()


def _attachment(owner: str, name: str) -> str:
    stem = re.sub(r"[^\w-]+", "_", owner).strip("_")[:80] or "entropulse"
    plain = stem.encode("ascii", "replace").decode().replace("?", "_")
    return f"attachment; filename=\"{plain}-{name}\"; filename*=UTF-8''{quote(stem)}-{name}"


def redirection(prefix: str, page: str, **fields: object) -> dict[str, Any]:
    """The arguments with which `Refusal` sends the browser to another page."""
    location = f"{prefix}/{page}?{query(**fields)}"
    return {"status": 302, "why": "See the other page.", "headers": {"Location": location}}
