"""Who a password belongs to, and how fast it may be guessed."""

import base64
import hmac
import secrets
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamer.core import passwords
from streamer.core.errors import UserError
from streamer.session import audit
from streamer.settings.dashboard import Role, UserSettings

MOST_GUESSES = 10
GUESS_SECONDS = 60
_REMEMBERED_ADDRESSES = 10_000
_NOBODY = f"scrypt1:{'0' * 32}:{'0' * 64}"
"""An unknown name is checked against this, so that it takes as long as a known one."""


@dataclass(frozen=True, slots=True)
class Visitor:
    """Whoever made a request that was admitted."""

    address: str
    name: str = ""
    """Empty for the shared password, and where there is no login."""
    role: Role = "operator"

    def did(self, action: str, **about: Any) -> audit.Deed:
        return audit.Deed(action, self.name, self.address, **about)


class LockedOutError(UserError):
    """An address has guessed wrongly too often."""


class Accounts:
    """Checks passwords, and records each wrong one. Checks are slow, and any thread may ask."""

    def __init__(self, path: Path, password: str | None, users: Sequence[UserSettings]) -> None:
        self.path, self.shared_password = path, password
        self.users = {user.name: user for user in users}
        self.locked = bool(password or users)
        self._failures: dict[str, deque[float]] = {}
        self._proofs: dict[bytes, str] = {}
        """Of right passwords, by a keyed hash: a program sends its own with each request."""
        self._key = secrets.token_bytes(32)
        self._one_at_a_time = threading.Lock()

    def log_in(self, address: str, name: str, password: str) -> tuple[Visitor, str]:
        """The visitor and their proof, or a `UserError`. No name means the shared password."""
        with self._one_at_a_time:
            failures = self._failures.get(address, deque(maxlen=MOST_GUESSES))
            if len(failures) == MOST_GUESSES and time.monotonic() - failures[0] < GUESS_SECONDS:
                raise LockedOutError("Too many wrong passwords. Wait a minute, then try again.")
            if name and (proof := self._proof(name, password)):
                return Visitor(address, name, self.users[name].role), proof
            if not name and self._is_shared(password):
                return Visitor(address), ""
            failures.append(time.monotonic())
            self._failures[address] = failures
            if len(self._failures) > _REMEMBERED_ADDRESSES:
                del self._failures[next(iter(self._failures))]
        # An unknown name is not recorded: it may be a password in the wrong box.
        known = name if name in self.users else ""
        why = "The password is wrong." if known == name else "There is no such user."
        audit.record(self.path, Visitor(address, known).did("login", refusal=why))
        raise UserError(f"That {'name or ' if self.users else ''}password is wrong.")

    def from_header(self, address: str, authorization: str) -> Visitor:
        """A program sends the shared password as a bearer token, or a user's as Basic."""
        scheme, _, token = authorization.partition(" ")
        sent = token.encode("latin-1", "replace")
        if scheme.lower() == "bearer":
            return self.log_in(address, "", sent.decode(errors="replace"))[0]
        if scheme.lower() != "basic" or not self.users:  # Then it is meant for a proxy.
            raise UserError("Send the password as a bearer token.")
        try:
            name, _, password = base64.b64decode(sent).decode().partition(":")
        except ValueError:
            raise UserError("The name and password cannot be read.") from None
        return self.log_in(address, name, password)[0]

    def _is_shared(self, password: str) -> bool:
        shared = self.shared_password
        return bool(shared and hmac.compare_digest(password.strip().encode(), shared.encode()))

    def _proof(self, name: str, password: str) -> str | None:
        stored = (
            user.password_hash.get_secret_value() if (user := self.users.get(name)) else _NOBODY
        )
        seen = hmac.digest(self._key, f"{stored}{password.strip()}".encode(), "sha256")
        proof = self._proofs.get(seen) or passwords.proof_of(password, stored)
        if not passwords.proves(proof, stored):
            return None
        self._proofs[seen] = proof
        return proof
