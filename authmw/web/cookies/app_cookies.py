"""The `app_cookies` setting: the application receives a cookie only from the user who owns it.

An extra cookie records the owner of each listed cookie. That protects users who share a browser,
but a user can delete it. So an HttpOnly cookie that is set for a user is also encrypted, and the
browser never holds a value that would be accepted as a guest's.
"""

import posixpath
from collections.abc import Iterator, Sequence
from urllib.parse import quote

from authmw.base.model import ANONYMOUS
from authmw.core.cookies import MAX_CANDIDATES, Jar
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Identity
from authmw.web.clients import is_script
from authmw.web.cookies.owners import NOBODY, Cipher, Record, is_encrypted
from authmw.web.reply import EditHeaders, Headers

MAX_COOKIE_BYTES = 4096  # of name and value. Browsers drop a longer cookie

_BLANK = " \t"  # str.strip alone would also take the last byte of some UTF-8 letters


class AppCookies:
    """Filters the cookies named in `app_cookies`, for one request and its response."""

    def __init__(self, names: Sequence[str], cipher: Cipher, info: RequestInfo, jar: Jar) -> None:
        self._cipher = cipher
        self._request = info
        self._jar = jar
        self._user_id: int | None = None
        self._pairs = list(_pairs(info.environ.get("HTTP_COOKIE", "")))
        self._records = {name: Record.parse(jar.owner_record(name)) for name in names}
        self._blocked: set[str] = set()  # which the application may not set in this response
        self._kept: set[str] = set()
        jar.on_session_end = self._expire_owned

    def filter_request(self, identity: Identity | None) -> None:
        """Remove other users' cookies from the request. `identity` is None on a bypassed path."""
        self._user_id = identity.user.user_id if identity else None
        ended = (
            self._owned() if identity and identity.session and self._jar.take_session_end() else []
        )
        for name in ended:
            self._expire(name)
        names = [name for name in self._records if name not in ended]
        passed = [f"{name}={one}" for name in names for one in self._filter(name, identity)]
        if any(name in self._records for name, _ in self._pairs):
            others = [pair for name, pair in self._pairs if name not in self._records]
            self._request.environ["HTTP_COOKIE"] = "; ".join([*others, *passed])

    def filter_response(self, then: EditHeaders | None, headers: Headers) -> Headers:
        """Filter the response's cookies. It may add some of ours, so `then` must come after."""
        filtered = list(self._filtered_headers(headers))
        return then(filtered) if then else filtered

    def keep(self, name: str) -> bool:
        """Let this response set a cookie in spite of a sign-out. Return whether it is listed."""
        self._kept.add(name)
        return name in self._records

    def _filter(self, name: str, identity: Identity | None) -> list[str]:
        """Return the values that the application may see, and expire the rest."""
        record, user_id = self._records[name], self._user_id or ANONYMOUS
        sent = self._values(name)
        allowed = (value for value in sent if record.allows(value, user_id))
        decrypted = (self._decrypted(name, value, user_id) for value in allowed)
        passed = [value for value in decrypted if value is not None]
        if passed:
            if user_id != ANONYMOUS and not record.is_of(user_id) and len(passed) == len(sent):
                self._write(name, record._replace(owner=str(user_id)))  # had it as a guest
        elif sent or (record.is_of_a_user and not record.is_of(user_id)):
            if identity is None or identity.credential or self._lacks_lax_cookies(identity):
                # The owner may be signed in, and a new, empty session would replace theirs.
                self._blocked |= {name} if sent else set()
            elif not self._may_predate_renewal(identity):
                self._expire(name)
        return passed

    def _decrypted(self, name: str, value: str, user_id: int) -> str | None:
        return self._cipher.decrypt(name, value, user_id) if is_encrypted(value) else value

    def _lacks_lax_cookies(self, identity: Identity) -> bool:
        """Browsers omit our SameSite=Lax cookies from cross-site requests, except for links."""
        get = self._request.environ.get
        is_link = get("REQUEST_METHOD") == "GET" and get("HTTP_SEC_FETCH_DEST") == "document"
        return not identity.user and get("HTTP_SEC_FETCH_SITE") == "cross-site" and not is_link

    def _may_predate_renewal(self, identity: Identity) -> bool:
        """A script's request may have been sent just before its session was renewed."""
        return not identity.user and is_script(self._request) and bool(self._jar.session_tokens())

    def _filtered_headers(self, headers: Headers) -> Iterator[tuple[str, str]]:
        for header, text in headers:
            name = text.partition("=")[0].strip(_BLANK) if header.lower() == "set-cookie" else ""
            if name not in self._records:
                yield header, text
            elif name not in self._blocked - self._kept:
                yield header, self._set(name, text, self._user_id) if self._user_id else text

    def _set(self, name: str, text: str, user_id: int) -> str:
        """Record who owns a cookie that the application sets, and return the header to send."""
        pair, separator, rest = text.partition(";")
        attributes = {key.lower(): _value(attribute) for key, attribute in _pairs(rest)}
        path = attributes.get("path") or self._default_path()
        self._jar.outgoing.pop(f"expire {name} {path}", None)
        if user_id == ANONYMOUS:
            self._write(name, Record())
            return text
        self._write(name, self._records[name].set_for(user_id, path, attributes.get("domain", "")))
        if "httponly" in attributes and _value(pair).strip('"'):  # a script may read any other
            value = self._cipher.encrypt(name, _value(pair), user_id, self._request.script_name)
            pair = f"{name}={value}" if len(name + value) < MAX_COOKIE_BYTES else pair
        return pair + separator + rest

    def _expire_owned(self) -> None:
        if self._user_id not in (None, ANONYMOUS):
            # What the application sets in this response would still hold the user's data.
            self._user_id, self._blocked = ANONYMOUS, set(self._records)
        for name in self._owned():
            self._expire(name)
        self._jar.announce_session_end()

    def _owned(self) -> list[str]:
        return [
            name
            for name, record in self._records.items()
            if record.is_of_a_user or any(map(is_encrypted, self._values(name)))
        ]

    def _expire(self, name: str) -> None:
        record, mount = self._records[name], _escaped(self._request.script_name).rstrip("/")
        # A request does not show a cookie's Path, so without a record the usual ones are tried.
        for path in filter(None, record.paths or ("/", mount, f"{mount}/", self._default_path())):
            parts = [f"{name}=", f"Path={path}", "Max-Age=0"]
            parts += [f"Domain={record.domain}"] if record.domain else []
            parts += ["Secure"] if name.startswith(("__Host-", "__Secure-")) else []
            self._jar.outgoing[f"expire {name} {path}"] = "; ".join(parts)
        if sent := self._values(name):
            self._write(name, record.expired(sent))
        else:
            self._write(name, Record() if record.paths else Record(NOBODY))

    def _write(self, name: str, record: Record) -> None:
        self._records[name] = record
        self._jar.set_owner_record(name, record.as_text())

    def _values(self, name: str) -> list[str]:
        """Return a cookie's values, except those that another site on this host encrypted."""
        sent = [_value(pair) for key, pair in self._pairs if key == name][:MAX_CANDIDATES]
        return [one for one in sent if not self._cipher.is_foreign(one, self._request.script_name)]

    def _default_path(self) -> str:
        """Return the Path that a browser gives a cookie that names none."""
        return posixpath.dirname(_escaped(self._request.script_name + self._request.path)) or "/"


def _pairs(header: str) -> Iterator[tuple[str, str]]:
    """Yield `(name, "name=value")` for each pair between semicolons."""
    for pair in filter(None, (one.strip(_BLANK) for one in header.split(";"))):
        yield pair.partition("=")[0].strip(_BLANK), pair


def _value(pair: str) -> str:
    return pair.partition("=")[2].strip(_BLANK)


def _escaped(path: str) -> str:
    return quote(path, encoding="latin-1", errors="replace")
