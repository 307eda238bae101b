"""`environ_for`: authmw's environ keys for a test request that skips the middleware."""

import dataclasses
import json
import time
import zlib
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from authmw.app.discovery import folders
from authmw.base import names
from authmw.base.model import (
    DEFAULT_GROUP_ID,
    GUEST,
    LOCAL_METHOD,
    USER_FOUNDER,
    USER_NORMAL,
    Attributes,
    User,
)
from authmw.base.records import Origin, Session
from authmw.base.signing import new_token
from authmw.config.settings import Settings
from authmw.core.access.rules import Need
from authmw.core.context import Context
from authmw.core.cookies import Cookies, Jar
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.results import stored_attributes
from authmw.core.proxies import Proxies
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import NOBODY, Identity
from authmw.i18n.languages import Languages
from authmw.store.engine.database import Database
from authmw.testing.permissions import permission_names
from authmw.web.auth import Auth, SessionActions, put_user
from authmw.web.pages import Pages
from authmw.web.responder import Responder

# Far above a real site's ids, so that a made-up user owns no real user's rows, and within 32 bits.
_FIRST_MADE_UP_ID = 2**30
_WITHOUT_DATABASE = SessionActions(lambda *_: "", lambda identity, *_: identity)


def environ_for(
    user: User | str | None = None,
    *,
    email: str | None = None,
    groups: Iterable[str] | None = None,
    permissions: Iterable[str] | None = None,
    admin: bool | None = None,
    source_id: str | int | None = None,
    display_name: str | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the keys that the middleware would put in the environ. No database is used.

    `user` is a user row, a name for which one is made up, or None for a guest. The keywords
    replace those values of the row.
    """
    changes: dict[str, Any] = {}
    if email is not None:
        changes["user_email"] = names.email_address(email)
    if groups is not None:
        changes["groups"] = tuple(sorted(names.group_names(groups)))
    if permissions is not None:
        changes["permissions"] = tuple(sorted(permission_names(permissions)))
    if admin is not None:
        changes |= {"is_admin": admin, "user_type": USER_FOUNDER if admin else USER_NORMAL}
    if source_id is not None:
        changes["source_id"] = names.source_id(source_id)
    if display_name is not None:
        changes["display_name"] = names.display_name(display_name)
    if attributes is not None:
        changes["attributes"] = Attributes(json.loads(stored_attributes(attributes) or "{}"))
    row = _row(user)
    if changes and not row:
        raise TypeError(
            "A guest has no e-mail address, groups, permissions or ids. Name a user as well."
        )
    row = dataclasses.replace(row, **changes)
    environ: dict[str, Any] = {}
    put_user(environ, row)
    request = RequestInfo(environ, Proxies(Settings()))
    jar = Jar(Cookies(Settings(), [new_token()]), request)
    identity = Identity(row, _new_session(), new_token()) if row else NOBODY
    auth = _DetachedAuth(_responder(), _WITHOUT_DATABASE, request, jar, identity, Need(), None)
    environ["authmw.auth"] = auth
    return environ


class _DetachedAuth(Auth):
    """An `Auth` that is built before its request, and so reads the URL only when it redirects."""

    def _require_declared(self, permissions: Iterable[str]) -> None:
        """Accept any, since the site's settings are unknown here."""

    def challenge(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        self._request = RequestInfo(environ, self._request.proxies)
        return super().challenge(environ, start_response)

    def reauthenticate(
        self, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        self._request = RequestInfo(environ, self._request.proxies)
        return super().reauthenticate(environ, start_response)


def _row(user: object) -> User:
    if user is None:
        return GUEST
    if isinstance(user, User):
        return user
    if not isinstance(user, str):
        raise TypeError(
            f"Expected authmw's user row, a username or None, not {type(user).__name__}."
        )
    username, name_key = names.new_username_and_key(user)
    user_id = _FIRST_MADE_UP_ID + zlib.crc32(name_key.encode()) % _FIRST_MADE_UP_ID
    return User(user_id, username, "", USER_NORMAL, DEFAULT_GROUP_ID, (), False)


def _new_session() -> Session:
    now = time.time()
    return Session(0, LOCAL_METHOD, "", Origin.LOGIN, None, None, 0, True, now, now, now, "", "")


@cache
def _responder() -> Responder:
    """Return a responder with the default settings. Its database is never opened."""
    settings = Settings()
    context = Context(settings, Database("sqlite://"))
    pages, languages = Pages(settings, folders()), Languages(settings, folders())
    return Responder(context, MethodChain(context, lambda _: []), pages, languages, [new_token()])
