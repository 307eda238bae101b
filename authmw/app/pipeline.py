"""The whole decision about a request: serve one of our pages, refuse it, or let it through."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self
from wsgiref.types import WSGIEnvironment

from authmw.app.runtime import Runtime
from authmw.base.errors import ConfigError, Unavailable
from authmw.base.model import User
from authmw.base.signing import new_token
from authmw.core.cookies import Cookies
from authmw.core.request import RequestInfo, Work
from authmw.core.sessions.sessions import NOBODY
from authmw.web import Jar, Refusal, Registry, Reply, Responder
from authmw.web.auth import Auth, SessionActions, put_user
from authmw.web.cookies.app_cookies import AppCookies
from authmw.web.cookies.owners import Cipher
from authmw.web.cors import Cors, is_preflight
from authmw.web.credentials import Credentials
from authmw.web.forms.replay import Replay
from authmw.web.forms.unsent import UnsentForms
from authmw.web.guard import Guard
from authmw.web.logo import LOGO
from authmw.web.logout import Logout
from authmw.web.passthrough import with_vary
from authmw.web.reply import EditHeaders
from authmw.web.router import Router

# The exceptions to the general rule in `_work_of_route`.
_ROUTE_WORK = {
    "/verify": Work.LOOKUP,
    "/me": Work.LOOKUP,
    "/logout": Work.PAGE,
    "/login/*": Work.PROVIDER,
    "/callback/*": Work.PROVIDER,
    "/backchannel/*": Work.PROVIDER,
}


@dataclass(slots=True)  # quicker to make than a NamedTuple
class Proceed:
    """Call the application, and pass its response's headers through `edit_headers`, if any."""

    user: User
    auth: Auth
    edit_headers: EditHeaders | None


class Pipeline:
    """Give a request to `serve` if `owns` its path, and otherwise to `check`.

    Both may block. An adapter that must not can first ask `work_for`.
    """

    def __init__(self, runtime: Runtime, secrets: Sequence[str], auth: type[Auth] = Auth) -> None:
        """The runtime must have started serving. Raises ConfigError if two features clash."""
        site = runtime.services
        web = _registry(runtime, secrets)
        self._chain, self._rules, self._responder = site.chain, runtime.rules, web.responder
        self._router = Router(web.responder, site.chain, web.handlers)
        has_readers = bool(web.credentials.readers)
        self._identify = web.credentials.identify if has_readers else site.authenticator.identify
        self._authenticator, self._clocks = site.authenticator, site.context.clocks
        self._auth = auth
        self._actions = SessionActions(web.logout.sign_out_of_app, site.authenticator.recheck)
        self._app_cookies = None
        if names := site.settings.app_cookies:
            cipher = Cipher(secrets, site.settings.cookie_name)
            self._app_cookies = partial(AppCookies, names, cipher)
        self.proxies, self.cookies = site.context.proxies, Cookies(site.settings, secrets)
        self._cors = web.responder.cors if site.settings.trusted_origins else None
        self.check = partial(self._check_with_cors, self._cors) if self._cors else self._check
        self.owns, self.route_of, self.web = self._router.owns, self._router.route_of, web

    @classmethod
    def for_inspection(cls, runtime: Runtime) -> Self:
        """Return one for a command that only looks at the routes, and so needs no secret."""
        return cls(runtime, [new_token()])

    def work_for(self, environ: WSGIEnvironment) -> Work:
        """Return what a request may wait for. This itself waits for nothing.

        After Work.NONE, `check` gives the same decision with `as_guest`, and does not block.
        """
        request = RequestInfo(environ, self.proxies)
        by_header = self.web.credentials.work_for(request)
        if self.owns(request.path):
            return by_header if by_header is Work.PASSWORD else self._work_of_route(request)
        if self._rules.need_of(request).bypass:
            return Work.NONE
        if by_header is Work.NONE and self._authenticator.may_find_user(Jar(self.cookies, request)):
            return Work.LOOKUP
        return by_header

    def _work_of_route(self, request: RequestInfo) -> Work:
        route = self.route_of(request.path) or ""
        if route in _ROUTE_WORK or request.environ.get("REQUEST_METHOD") != "POST":
            return _ROUTE_WORK.get(route, Work.PAGE)
        # The forms that are open to guests check a secret, or delay their answer.
        is_quick = self.web.access.get(route) in ("user", "admin") and route != "/account/password"
        return Work.PAGE if is_quick else Work.PASSWORD

    def is_upkeep_due(self) -> bool:
        now = self._clocks.now()
        return self._chain.is_upkeep_due(now) or self._clocks.set_back_from > now

    def do_upkeep(self, script_name: str) -> None:
        """Do the occasional database work of a guest's request, which `as_guest` leaves out."""
        self._chain.before_request(script_name)
        self._chain.recent(self._clocks.correct())

    def serve(self, environ: WSGIEnvironment) -> Reply:
        """Answer a request for one of our routes. This may read a body, hash and sleep."""
        request = RequestInfo(environ, self.proxies)
        jar = Jar(self.cookies, request)
        if self._app_cookies:
            self._app_cookies(request, jar)  # which a sign-out then expires
        self._chain.before_request(request.script_name)
        if self._cors and is_preflight(request):
            return self._cors.preflight(request) or self._refuse_preflight(request)
        reply = self._router.answer(request, jar)
        if jar.has_new_session:
            self._chain.after_sign_in()
        if self._cors:
            reply.edit_headers = self._cors.after(reply.edit_headers, request, is_ours=True)
        return reply

    def _check_with_cors(
        self, cors: Cors, environ: WSGIEnvironment, as_guest: bool = False
    ) -> Reply | Proceed:
        request = RequestInfo(environ, self.proxies)
        if is_preflight(request):
            if reply := cors.preflight(request):
                return reply
            # On a public path, the application may have CORS of its own.
            if self._rules.need_of(request).login:
                return self._refuse_preflight(request)
        decision = self._check(environ, as_guest)
        is_signed_in = isinstance(decision, Proceed) and bool(decision.user)
        decision.edit_headers = cors.after(
            decision.edit_headers, request, is_signed_in=is_signed_in
        )
        return decision

    def _check(self, environ: WSGIEnvironment, as_guest: bool = False) -> Reply | Proceed:
        """Put the user in the environ, and decide whether the application gets the request."""
        request = RequestInfo(environ, self.proxies)
        if not as_guest:
            self._chain.before_request(request.script_name)
        need, jar = self._rules.need_of(request), Jar(self.cookies, request)
        app_cookies = self._app_cookies(request, jar) if self._app_cookies else None
        is_protected, is_bypassed = need.login, need.bypass
        try:
            identity = NOBODY if is_bypassed or as_guest else self._identify(request, jar)
        except Refusal as refusal:
            return refusal.reply
        except Unavailable as error:
            return self._responder.unavailable(request, error, jar)
        if jar.outgoing and jar.has_new_session:
            self._chain.after_sign_in()
        user = identity.user
        auth = self._auth(self._responder, self._actions, request, jar, identity, need, app_cookies)
        environ["authmw.auth"] = auth
        put_user(environ, user)
        edit_headers: EditHeaders | None = None if is_bypassed else auth._with_our_headers
        if app_cookies:
            app_cookies.filter_request(None if is_bypassed else identity)
            edit_headers = partial(app_cookies.filter_response, edit_headers)
        is_upgrade = identity.session and "HTTP_UPGRADE" in environ
        if is_upgrade and self._responder.csrf.is_foreign_websocket(request):
            reply = self._responder.refuse_script(request, 403, "CROSS_SITE")
        elif not is_protected or need.allows(user):
            return Proceed(user, auth, edit_headers)
        else:
            reply = self._responder.challenge(request, identity)
        reply.edit_headers = edit_headers
        return reply

    def _refuse_preflight(self, request: RequestInfo) -> Reply:
        reply = self._responder.refuse_script(request, 403, "ORIGIN_NOT_TRUSTED")
        reply.edit_headers = partial(with_vary, ours="Origin")
        return reply


def _registry(runtime: Runtime, secrets: Sequence[str]) -> Registry:
    """Return a registry that the features which are on have filled."""
    site = runtime.services
    responder = Responder(site.context, site.chain, runtime.pages, runtime.languages, secrets)
    credentials = Credentials(responder, site.authenticator.identify)
    replay = Replay(responder, runtime.submissions, site.authenticator, site.one_time_tokens)
    guard = Guard(
        site.context, responder, credentials.identify, replay, UnsentForms(site.encryptor)
    )
    logout = Logout(site.revocation, site.second_step, site.redirect_login, responder.urls)
    web = Registry(responder, guard, logout, credentials)
    if logo := runtime.pages.logo:
        web.routes({LOGO: {"GET": lambda info, jar: logo.reply()}}, access="raw")
    for feature in runtime.features:
        try:
            if type(feature) in runtime.config.features:
                feature.register(web)
        except ConfigError as error:
            raise ConfigError(f"features: {feature.name}: {error}") from None
    return web
