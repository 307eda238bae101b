"""`app_cookies`: giving the application's cookies only to the user whom they belong to.

Beside each such cookie, the browser gets one of ours that names its owner. That is enough for
people who share a browser, but a user can delete it. So an HttpOnly cookie that is set for a user
is also encrypted, and the browser never holds a value that would pass for a guest's.
"""

import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote
from wsgiref.types import StartResponse

from authmw.core.signing import digest
from authmw.core.vault import fernet_for
from authmw.core.visitor import Visitor
from authmw.model import ANONYMOUS
from authmw.web.cookies import MAX_CANDIDATES, Jar
from authmw.web.passthrough import Headers

MAX_COOKIE_BYTES = 4096  # of name and value. Browsers drop a longer cookie

_BLANK = " \t"  # str.strip alone would also take the last byte of some UTF-8 letters
_ENCRYPTED = "authmw."
_PATH, _DOMAIN = r"/[\w/.%~-]{0,200}", r"[\w.-]{1,200}"
_RECORD = re.compile(rf"([\w.]+):({_PATH})?:({_DOMAIN})?", re.ASCII)


class _Record(NamedTuple):
    """What our own cookie says about one of the application's."""

    # A user's id. Once the cookie has been expired, the hashes of its last values instead, so that
    # they stay withheld from the application even if the browser keeps them.
    owner: str = ""
    path: str = ""
    domain: str = ""

    def allows(self, value: str, user_id: int) -> bool:
        if self.owner.isdecimal():
            return self.owner == str(user_id)
        return _hash(value) not in self.owner


class Cipher:
    """Encrypts a value so that it opens only under the same name, for the same user."""

    def __init__(self, secrets: Sequence[str]) -> None:
        from cryptography.fernet import InvalidToken

        self._fernet = fernet_for("app-cookie", secrets)
        self._invalid = InvalidToken

    def encrypt(self, name: str, value: str, user_id: int) -> str:
        token = self._fernet.encrypt(f"{user_id} {name}={value}".encode()).decode()
        return _ENCRYPTED + token.rstrip("=")

    def decrypt(self, name: str, text: str, user_id: int) -> str | None:
        token = text.removeprefix(_ENCRYPTED)
        with suppress(self._invalid, ValueError):
            plain = self._fernet.decrypt(token + "=" * (-len(token) % 4)).decode()
            label, _, value = plain.partition("=")
            return value if label == f"{user_id} {name}" else None
        return None


class AppCookies:
    """The listed cookies of one request and its response."""

    def __init__(self, names: Sequence[str], cipher: Cipher, visitor: Visitor, jar: Jar) -> None:
        self._cipher = cipher
        self._jar = jar
        self._visitor = visitor
        self._user_id: int | None = None
        self._pairs = list(_pairs(self._visitor.environ.get("HTTP_COOKIE", "")))
        self._records = {name: _read(jar.owner_record(name)) for name in names}
        self._blocked: set[str] = set()  # which the application may not set in this response
        jar.on_sign_out = self._sign_out

    def filter_request(self, user_id: int | None) -> None:
        """Take other people's cookies out of the request. None is a visitor who may be anyone."""
        self._user_id = user_id
        if not any(name in self._records for name, _ in self._pairs):
            return
        passed = {name: self._sort_out(name) for name in self._records}
        others = [pair for name, pair in self._pairs if name not in passed]
        own = [f"{name}={value}" for name, values in passed.items() for value in values]
        self._visitor.environ["HTTP_COOKIE"] = "; ".join([*others, *own])

    def filter_response(self, start_response: StartResponse) -> StartResponse:
        def filtered(status: str, headers: Headers, *exc_info: Any) -> Callable[[bytes], object]:
            return start_response(status, list(self._edited(headers)), *exc_info)

        return filtered

    def keep(self, name: str) -> bool:
        """Let a blocked cookie be set after all, because its session has been emptied."""
        was_blocked = name in self._blocked and self._user_id == ANONYMOUS
        if was_blocked:
            self._blocked.remove(name)
        return was_blocked

    def _sign_out(self) -> None:
        """Expire them all. What the application sets next would still hold the user's data."""
        self._user_id, self._blocked = ANONYMOUS, set(self._records)
        for name in self._records:
            if values := self._values(name):
                self._expire(name, values)

    def _sort_out(self, name: str) -> list[str]:
        """Return the values that the application may see, and expire the rest."""
        record, user_id = self._records[name], self._user_id or ANONYMOUS
        passed, withheld = [], []
        for sent in self._values(name):
            if sent.startswith(_ENCRYPTED):
                value = self._cipher.decrypt(name, sent, user_id)
            else:
                value = sent if record.allows(sent, user_id) else None
            if value is None:
                withheld.append(sent)
            else:
                passed.append(value)
        if withheld and self._may_be_the_owner(record):
            self._blocked.add(name)  # or a new, empty session would replace theirs
        elif withheld:
            self._expire(name, withheld)
        elif passed and user_id != ANONYMOUS and record.owner != str(user_id):
            self._write(name, record._replace(owner=str(user_id)))  # it was theirs as a guest
        return passed

    def _may_be_the_owner(self, record: _Record) -> bool:
        # Browsers leave our cookies out of another site's POST, and may send the application's.
        is_cross_site = self._visitor.environ.get("HTTP_SEC_FETCH_SITE") == "cross-site"
        return self._user_id is None or (
            self._user_id == ANONYMOUS and is_cross_site and not record.owner
        )

    def _edited(self, headers: Headers) -> Iterator[tuple[str, str]]:
        for header, text in headers:
            name = text.partition("=")[0].strip(_BLANK) if header.lower() == "set-cookie" else ""
            if name not in self._records or (self._user_id is None and name not in self._blocked):
                yield header, text
            elif name not in self._blocked:
                yield header, self._set_for_visitor(name, text)

    def _set_for_visitor(self, name: str, text: str) -> str:
        pair, separator, rest = text.partition(";")
        attributes = {key.lower(): one.partition("=")[2].strip(_BLANK) for key, one in _pairs(rest)}
        path = attributes.get("path") or self._default_path()
        self._jar.outgoing.pop(f"expire {name} {path}", None)
        if self._user_id in (None, ANONYMOUS):
            self._write(name, _Record())
            return text
        self._write(name, _read(f"{self._user_id}:{path}:{attributes.get('domain', '')}"))
        value = pair.partition("=")[2].strip(_BLANK)
        if "httponly" in attributes and value.strip('"'):  # a script may need to read any other
            encrypted = f"{name}={self._cipher.encrypt(name, value, self._user_id)}"
            pair = encrypted if len(encrypted) <= MAX_COOKIE_BYTES else pair
        return pair + separator + rest

    def _expire(self, name: str, values: Sequence[str]) -> None:
        record, mount = self._records[name], _escaped(self._visitor.script_name).rstrip("/")
        # A request does not show a cookie's Path, so without a record the usual ones are tried.
        paths = [record.path] if record.path else ["/", mount, f"{mount}/", self._default_path()]
        for path in filter(None, paths):
            parts = [f"{name}=", f"Path={path}", "Max-Age=0"]
            parts += [f"Domain={record.domain}"] if record.domain else []
            parts += ["Secure"] if name.startswith(("__Host-", "__Secure-")) else []
            self._jar.outgoing[f"expire {name} {path}"] = "; ".join(parts)
        hashes = [_hash(value) for value in values if not value.startswith(_ENCRYPTED)]
        self._write(name, record._replace(owner=".".join(hashes)))

    def _write(self, name: str, record: _Record) -> None:
        self._records[name] = record
        self._jar.set_owner_record(name, ":".join(record) if record.owner else "")

    def _values(self, name: str) -> list[str]:
        sent = [pair.partition("=")[2].strip(_BLANK) for key, pair in self._pairs if key == name]
        return sent[:MAX_CANDIDATES]

    def _default_path(self) -> str:
        """Return the Path that a browser gives a cookie that names none."""
        return posixpath.dirname(_escaped(self._visitor.script_name + self._visitor.path)) or "/"


def _pairs(header: str) -> Iterator[tuple[str, str]]:
    """Yield each `name=value` between semicolons, after its name."""
    for pair in filter(None, (one.strip(_BLANK) for one in header.split(";"))):
        yield pair.partition("=")[0].strip(_BLANK), pair


def _read(text: str) -> _Record:
    """The path and domain go into a header again, so odd ones are left out."""
    match = _RECORD.fullmatch(text)
    return _Record(*match.groups("")) if match else _Record(re.split(r"[^\w.]", text)[0])


def _hash(value: str) -> str:
    return "x" + digest(value)[:16]


def _escaped(path: str) -> str:
    return quote(path, encoding="latin-1", errors="replace")
