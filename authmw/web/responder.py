"""The answers that every route and the access rules share."""

import logging
import re
from collections.abc import Sequence
from typing import Any

from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.identity import Identity
from authmw.core.lineup import Lineup
from authmw.core.visitor import Visitor
from authmw.errors import Unavailable
from authmw.web.forgery import Forgery
from authmw.web.forms import sends_json
from authmw.web.languages import Languages, Words
from authmw.web.pages import Pages
from authmw.web.reply import Reply
from authmw.web.urls import Urls

log = logging.getLogger("authmw")

RETRY_SECONDS = 5
MAX_LOGGED_PATH = 200
_HEADINGS = {403: "HEADING_403", 404: "HEADING_404", 503: "HEADING_503"}


class Responder:
    def __init__(
        self,
        context: Context,
        lineup: Lineup,
        pages: Pages,
        languages: Languages,
        secrets: Sequence[str],
    ) -> None:
        self._context = context
        self.settings = settings = context.settings
        self.urls = Urls(settings.prefix)
        self.forgery = Forgery(settings.base_url, secrets)
        self._lineup = lineup
        self._pages = pages
        self._languages = languages

    def words(self, visitor: Visitor) -> Words:
        folders = tuple(one.locale_dir for one in self._lineup.methods.values() if one.locale_dir)
        return self._languages.words(visitor.environ.get("HTTP_ACCEPT_LANGUAGE", ""), folders)

    def page(self, visitor: Visitor, status: int, template: str, **values: Any) -> Reply:
        return self._pages.render(
            status,
            template,
            self.words(visitor),
            home_url=self.urls.home(visitor),
            login_url=self.urls.route(visitor, "/login"),
            logout_url=self.urls.route(visitor, "/logout"),
            **values,
        )

    def refuse(self, visitor: Visitor, status: int, message: str, **values: Any) -> Reply:
        if is_script(visitor):
            return self.refuse_script(visitor, status, message)
        heading = _HEADINGS.get(status, "HEADING_REFUSED")
        return self.page(visitor, status, "notice.html", heading=heading, message=message, **values)

    def refuse_script(self, visitor: Visitor, status: int, message: str, **more: str) -> Reply:
        text = self.words(visitor)(message)
        return Reply.json(status, {"error_msg": message, "message": text, **more})

    def unavailable(self, visitor: Visitor, error: Unavailable) -> Reply:
        log.error("Answered 503. %s", error)
        return self.refuse(visitor, 503, "UNAVAILABLE").with_header("Retry-After", RETRY_SECONDS)

    def bad_token(self, visitor: Visitor) -> Reply:
        challenge = 'Bearer realm="authmw", error="invalid_token"'
        return self.refuse_script(visitor, 401, "BAD_TOKEN").with_header(
            "WWW-Authenticate", challenge
        )

    def way_back(self, visitor: Visitor) -> str:
        """Return the page to come back to after signing in.

        A browser comes back by GET, which the address of an application's form may not answer.
        Our own forms are posted to their own pages.
        """
        is_get = visitor.environ.get("REQUEST_METHOD", "GET") in ("GET", "HEAD")
        if is_get or visitor.path.startswith(f"{self.settings.prefix}/"):
            return self.urls.current(visitor)
        return self.forgery.referring_page(visitor)

    def challenge(self, visitor: Visitor, identity: Identity) -> Reply:
        """Send a guest to sign in. Someone signed in gets 403, since sending them would loop."""
        login_url = self.urls.with_next(visitor, "/login", self.way_back(visitor))
        if identity.user:
            return self.forbid(visitor, identity, self.urls.current(visitor), login_url)
        if is_script(visitor):
            form_url = self.urls.route(visitor, "/login")
            return self.refuse_script(visitor, 401, "LOGIN_REQUIRED", login_url=form_url)
        return Reply.redirect(302, login_url)

    def forbid(self, visitor: Visitor, identity: Identity, url: str, switch_url: str) -> Reply:
        user = identity.user
        path = re.split("[?#;]", url)[0][:MAX_LOGGED_PATH]  # the rest may hold a secret
        self._context.report(
            EventKind.ACCESS_REFUSED,
            user,
            method=identity.method or "",
            visitor=visitor,
            detail=path,
        )
        return self.refuse(visitor, 403, "NOT_ALLOWED", user=user, switch_url=switch_url)

    def reauthenticate(self, visitor: Visitor, identity: Identity) -> Reply:
        """Send someone to prove again who they are, and then back to the page in hand."""
        if not identity.session:  # a guest, or an API token, which never can
            return self.challenge(visitor, identity)
        if is_script(visitor):
            form_url = self.urls.reauthentication(visitor, target="")
            return self.refuse_script(visitor, 401, "REAUTH_REQUIRED", login_url=form_url)
        return Reply.redirect(302, self.urls.reauthentication(visitor, self.way_back(visitor)))


def is_script(visitor: Visitor) -> bool:
    """Tell whether nobody would see a page. With no telling headers, assume that someone would."""
    environ = visitor.environ
    accept = environ.get("HTTP_ACCEPT", "").lower()
    return (
        ("json" in accept and "text/html" not in accept)
        or environ.get("HTTP_SEC_FETCH_MODE", "navigate") != "navigate"
        or environ.get("HTTP_X_REQUESTED_WITH", "").lower() == "xmlhttprequest"
        or environ.get("HTTP_UPGRADE", "").lower() == "websocket"
        or accept.startswith(("image/", "text/css", "text/event-stream"))
        or sends_json(visitor)
    )
