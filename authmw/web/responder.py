"""Responses that routes and access rules share: pages, errors, challenges and redirects."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from authmw.base.errors import Unavailable
from authmw.base.logs import log
from authmw.core.context import Context
from authmw.core.cookies import Jar
from authmw.core.events import EventKind
from authmw.core.methods.chain import MethodChain, Methods
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Identity
from authmw.i18n.languages import Languages, Translator
from authmw.web.clients import is_browser, is_htmx, is_script
from authmw.web.cors import Cors
from authmw.web.forms.csrf import Csrf
from authmw.web.pages import Pages
from authmw.web.reply import RETRY_SECONDS, Reply
from authmw.web.urls import Urls

MAX_LOGGED_PATH = 200
_HEADINGS = {403: "HEADING_403", 404: "HEADING_404", 503: "HEADING_503"}


class SessionNotEnded(Unavailable):
    """A sign-out deleted the browser's cookies, but could not end the session in the database."""


class Responder:
    def __init__(
        self,
        context: Context,
        chain: MethodChain,
        pages: Pages,
        languages: Languages,
        secrets: Sequence[str],
    ) -> None:
        self._context = context
        self.settings = settings = context.settings
        self.urls = Urls(settings)
        self.cors = Cors(settings)
        self.csrf = Csrf(settings, secrets, self.cors)
        self.varies_by = "Cookie"  # the request headers that can tell who the user is
        self.challenges: list[str] = []  # for WWW-Authenticate, such as that of HTTP Basic
        self.panel_tabs: list[tuple[str, str]] = []  # each path, and its label's message id
        self._chain = chain
        self._pages = pages
        self.languages = languages

    def translator(self, info: RequestInfo) -> Translator:
        folders = tuple(one.locale_dir for one in self._chain.methods.values() if one.locale_dir)
        return self.languages.translator(info.environ.get("HTTP_ACCEPT_LANGUAGE", ""), folders)

    def method_name(self, info: RequestInfo, name: str) -> str:
        return method_name(self._chain.methods, self.translator(info), name)

    def page(self, info: RequestInfo, status: int, template: str, **values: Any) -> Reply:
        logo = self._pages.logo
        shared: dict[str, Any] = {
            "home_url": self.urls.home(info),
            "login_url": self.urls.route(info, "/login"),
            "logout_url": self.urls.route(info, "/logout"),
            "logo_url": self.urls.route(info, logo.route) if logo else "",
            "follows_click": info.environ.get("HTTP_SEC_FETCH_SITE") != "none",
            "panel_tabs": self.panel_tabs,
            "method_name": partial(self.method_name, info),
        }
        return self._pages.render(status, template, self.translator(info), **shared | values)

    def refuse(self, info: RequestInfo, status: int, message: str, **values: Any) -> Reply:
        if is_script(info):
            return self.refuse_script(info, status, message)
        heading = _HEADINGS.get(status, "HEADING_REFUSED")
        return self.page(info, status, "notice.html", heading=heading, message=message, **values)

    def refuse_script(self, info: RequestInfo, status: int, message: str, **more: str) -> Reply:
        text = self.translator(info)(message)
        return Reply.json(status, {"error_msg": message, "message": text, **more})

    def unavailable(self, info: RequestInfo, error: Unavailable, jar: Jar | None = None) -> Reply:
        """Answer 503. With `jar`, offer to sign out, as the application's button is unreachable."""
        if isinstance(error, SessionNotEnded):
            return self.signed_out_partly(info)
        log.error("Answered 503. %s", error)
        may_sign_out = bool(jar and (jar.session_tokens() or jar.remember_cookies()))
        reply = self.refuse(info, 503, "UNAVAILABLE", may_sign_out=may_sign_out)
        return reply.with_header("Retry-After", RETRY_SECONDS)

    def signed_out_partly(self, info: RequestInfo) -> Reply:
        """Answer 503 without Retry-After: the cookies are gone, so a retry cannot end anything."""
        if is_script(info):
            return self.refuse_script(info, 503, "SESSION_NOT_ENDED")
        hooks = {hook for method in self._chain.methods.values() for hook in method.hooks}
        has_provider = not hooks.isdisjoint({"begin", "logout_redirect"})
        return self.page(info, 503, "signed_out_partly.html", has_provider=has_provider)

    def target(self, info: RequestInfo, jar: Jar, asked: str) -> str:
        """Return where a page of ours leads after the sign-in, given its `next`."""
        if not asked:
            asked = self.return_url(info, "") if is_htmx(info) else jar.destination()
        return self.urls.destination(info, asked)

    def return_url(self, info: RequestInfo, url: str | None = None) -> str:
        """Return the page to come back to after signing in.

        `url` is that of the current request, unless a proxy asks about another.
        """
        get = info.environ.get
        is_get = get("REQUEST_METHOD", "GET") in ("GET", "HEAD")
        is_ours = url is None and info.path.startswith(f"{self.settings.prefix}/")
        url = self.urls.current(info) if url is None else url
        # htmx asks for part of the page that the visitor is on, unless it follows a boosted link.
        shown = get("HTTP_HX_CURRENT_URL")
        if shown and not (url and is_get and get("HTTP_HX_BOOSTED")):
            return self.csrf.own_page(info, shown)
        # A browser comes back by GET, which the URL of an application's form may not answer.
        # Our own forms are posted to their own pages.
        if is_get or is_ours:
            return url
        return self.csrf.own_page(info, get("HTTP_REFERER", "").partition("#")[0])

    def login_url(self, info: RequestInfo) -> str:
        return self.urls.with_next(info, "/login", self.return_url(info))

    def challenge(
        self,
        info: RequestInfo,
        identity: Identity,
        login_url: str = "",
        *,
        needs_session: bool = False,
    ) -> Reply:
        """Redirect a guest to sign in. A signed-in user gets 403, since a redirect would loop."""
        login_url = login_url or self.login_url(info)
        if identity.user:
            return self.forbid(info, identity, self.urls.current(info), login_url)
        may_use_header = not needs_session and self.would_challenge(info)
        if may_use_header or is_script(info):
            reply = self.ask_to_sign_in(
                info, login_url, login_url=self.urls.at_base(info, "/login")
            )
            return self.with_challenges(info, reply) if may_use_header else reply
        return Reply.redirect(302, login_url)

    def would_challenge(self, info: RequestInfo) -> bool:
        """A browser gets none of `challenges`, since it would open its own password dialog."""
        return bool(self.challenges) and not is_browser(info)

    def with_challenges(self, info: RequestInfo, reply: Reply) -> Reply:
        for challenge in self.challenges if self.would_challenge(info) else ():
            reply.with_header("WWW-Authenticate", challenge)
        return reply

    def ask_to_sign_in(
        self, info: RequestInfo, url: str, message: str = "LOGIN_REQUIRED", **more: str
    ) -> Reply:
        """Answer a script with 401. htmx also gets the URL to redirect the whole window to."""
        reply = self.refuse_script(info, 401, message, **more)
        return reply.with_header("HX-Redirect", url) if is_htmx(info) else reply

    def forbid(self, info: RequestInfo, identity: Identity, url: str, switch_url: str) -> Reply:
        self._report_refusal(info, identity, url)
        if identity.credential:  # its client would print the whole page
            return self.refuse_script(info, 403, "NOT_ALLOWED")
        return self.refuse(info, 403, "NOT_ALLOWED", user=identity.user, switch_url=switch_url)

    def outside_scope(self, info: RequestInfo, identity: Identity, url: str) -> Reply:
        self._report_refusal(info, identity, url)
        return self.refuse_script(info, 403, "OUTSIDE_TOKEN_SCOPE")

    def _report_refusal(self, info: RequestInfo, identity: Identity, url: str) -> None:
        path = re.split("[?#;]", url)[0][:MAX_LOGGED_PATH]  # the rest may hold a secret
        kind, method = EventKind.ACCESS_REFUSED, identity.method or ""
        self._context.report(kind, identity.user, method=method, request=info, detail=path)

    def reauthenticate(self, info: RequestInfo, identity: Identity) -> Reply:
        """Redirect the user to re-authenticate, and then back to the current page."""
        if not identity.session:  # a guest, or a header's credentials, which never count as recent
            return self.challenge(info, identity, needs_session=True)
        url = self.urls.reauthentication(info, self.return_url(info))
        if is_script(info):
            form_url = self.urls.reauthentication(info, target="")
            return self.ask_to_sign_in(info, url, "REAUTH_REQUIRED", login_url=form_url)
        return Reply.redirect(302, url)


def method_name(methods: Methods, translator: Translator, name: str) -> str:
    """Return a method's label, or else the message `METHOD_NAME_<name>`, or else its name."""
    label = methods[name].options.label if name in methods else ""
    if label and label != name:
        return label
    message = f"METHOD_NAME_{name}"
    return translator(message) if message in translator else name
