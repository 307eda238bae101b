"""Tying an application's cookie to a user, by an owner record and by encryption."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from authmw.base.signing import digest
from authmw.core.encryption import fernet_for

MAX_PATHS = 8
NOBODY = "0"  # the owner of a cookie whose session has ended, until a request shows its value

_ENCRYPTED_PREFIX = "authmw."
_PATH = re.compile(r"/[\w/.%~-]{0,200}", re.ASCII)
_WORD = re.compile(r"[\w.-]{0,200}", re.ASCII)


class Record(NamedTuple):
    """The owner of an application's cookie, stored in a cookie of ours. Empty means a guest."""

    # A user's id. Once the cookie has been expired, the hashes of its last values instead, so that
    # they stay withheld from the application even if the browser keeps them.
    owner: str = ""
    domain: str = ""
    paths: tuple[str, ...] = ()  # with which it was set. None are known if a guest had it first

    @classmethod
    def parse(cls, text: str) -> "Record":
        owner, domain, *paths = [*text.split(":"), ""]
        return _sanitized(owner, domain, paths)

    def as_text(self) -> str:
        return self.owner and ":".join([self.owner, self.domain, *self.paths])

    @property
    def is_of_a_user(self) -> bool:
        return self.owner.isdecimal() and self.owner != NOBODY

    def is_of(self, user_id: int) -> bool:
        return self.owner == str(user_id)

    def allows(self, value: str, user_id: int) -> bool:
        return self.is_of(user_id) if self.owner.isdecimal() else _hash(value) not in self.owner

    def set_for(self, user_id: int, path: str, domain: str) -> "Record":
        return _sanitized(str(user_id), domain, [path, *self.paths])

    def expired(self, values: Iterable[str]) -> "Record":
        return self._replace(owner=".".join(_hash(one) for one in values if not is_encrypted(one)))


class Cipher:
    """Encrypts a cookie's value so that it decrypts only for the same cookie name and user."""

    def __init__(self, secrets: Sequence[str], cookie_name: str) -> None:
        from cryptography.fernet import InvalidToken

        self._fernet = fernet_for("app-cookie", secrets)
        self._invalid = InvalidToken
        self._cookie_name = cookie_name

    def encrypt(self, name: str, value: str, user_id: int, mount: str) -> str:
        token = self._fernet.encrypt(f"{user_id} {name}={value}".encode()).decode()
        return self._prefix(mount) + token.rstrip("=")

    def decrypt(self, name: str, text: str, user_id: int) -> str | None:
        token = text.rpartition(".")[2]
        with suppress(self._invalid, ValueError):
            plain = self._fernet.decrypt(token + "=" * (-len(token) % 4)).decode()
            label, _, value = plain.partition("=")
            return value if label == f"{user_id} {name}" else None
        return None

    def is_foreign(self, value: str, mount: str) -> bool:
        return is_encrypted(value) and not value.startswith(self._prefix(mount))

    def _prefix(self, mount: str) -> str:
        """Identify the site by cookie name and mount path, since sites on a host share cookies."""
        site = ascii((self._cookie_name, mount.strip("/")))
        return f"{_ENCRYPTED_PREFIX}{digest(site)[:8]}."


def is_encrypted(value: str) -> bool:
    return value.startswith(_ENCRYPTED_PREFIX)


def _sanitized(owner: str, domain: str, paths: Iterable[str]) -> Record:
    """Build a record without unsafe characters, since it is written back into a header."""
    return Record(
        owner if _WORD.fullmatch(owner) else NOBODY,
        domain if _WORD.fullmatch(domain) else "",
        tuple(dict.fromkeys(filter(_PATH.fullmatch, paths)))[:MAX_PATHS],
    )


def _hash(value: str) -> str:
    return "x" + digest(value)[:16]
