"""The WSGI middleware."""

import logging
import shlex
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from authmw.app.build import Core
from authmw.base.errors import Unavailable
from authmw.base.model import LOCAL_METHOD
from authmw.config.inifile import restore_shadowed
from authmw.config.settings import flatten
from authmw.core import fingerprint
from authmw.core.accounts.accounts import has_accounts
from authmw.core.accounts.users import Users
from authmw.core.events import Listener
from authmw.core.login.api_tokens import BadToken
from authmw.core.proxies import Proxies
from authmw.core.request import RequestInfo
from authmw.core.secret import missing_secret, site_secrets
from authmw.core.sessions.sessions import NOBODY
from authmw.features import FOLDERS, WEB, slices_for
from authmw.features.contract import Kit
from authmw.features.totp.storage import TotpSecrets
from authmw.i18n.languages import Languages
from authmw.web.auth import Auth, put_user
from authmw.web.cookies.app_cookies import AppCookies
from authmw.web.cookies.jar import Cookies, Jar
from authmw.web.cookies.owners import Cipher
from authmw.web.pages import Pages
from authmw.web.passthrough import start_with_headers
from authmw.web.responder import Responder, SessionNotEnded
from authmw.web.router import Router

log = logging.getLogger("authmw")


class AuthMiddleware:
    """Put sign-in in front of a WSGI application.

    `settings` takes an ini's keys, as strings or Python values. Keywords add to it, with a dict
    for a dotted family. Raises ConfigError with every problem in them.
    """

    def __init__(
        self, app: WSGIApplication, settings: Mapping[str, Any] | None = None, /, **more: Any
    ) -> None:
        self.app = app
        self._core = core = Core(flatten(settings or {}, more))
        pages, languages = Pages(core.settings, FOLDERS), Languages(core.settings, [WEB, *FOLDERS])
        core.problems += missing_secret(core.context) + pages.problems() + languages.problems()
        try:
            core.start()
            secrets = core.encryptor.site_secrets = site_secrets(core.context)
            core.method_settings.renew_secrets()
            core.chain.before_serving()
            TotpSecrets(core.context, core.encryptor).reencrypt()
            self._verify_secret(secrets)
            self._warn_if_nobody_can_sign_in()
            self._warn_of_unknown_groups()
            for warning in (*core.warnings(), *core.database_warnings()):
                log.warning("%s", warning)
        finally:
            core.database.release_connections()
        self._proxies = Proxies(core.settings)
        self._cookies = Cookies(core.settings, secrets)
        self._responder = Responder(core.context, core.chain, pages, languages, secrets)
        kit = Kit(core, self._responder)
        self._router, self._identify = _router(kit), kit.identify
        self._sign_out = kit.sign_out_of_app
        self._app_cookies = None
        if names := core.settings.app_cookies:
            cipher = Cipher(secrets, core.settings.cookie_name)
            self._app_cookies = partial(AppCookies, names, cipher)
        self._varies_by = "Cookie, Authorization" if kit.has_tokens else "Cookie"

    @property
    def users(self) -> Users:
        return self._core.users

    def add_listener(self, listener: Listener) -> Listener:
        """Have a function called with each `Event` of this process. It serves as a decorator."""
        self._core.context.listeners.append(listener)
        return listener

    def close(self) -> None:
        """Send the mail that is waiting, and close the database connections."""
        self._core.close()

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        request = RequestInfo(environ, self._proxies)
        self._core.chain.before_request(request.script_name)
        jar = Jar(self._cookies, request)
        app_cookies = self._app_cookies(request, jar) if self._app_cookies else None
        if self._router.owns(request.path):
            reply = self._router.answer(request, jar)
            if jar.has_new_session:
                self._core.chain.after_sign_in()
            return reply(environ, start_response)
        need = self._core.rules.need(request.path)
        try:
            identity = NOBODY if need.bypass else self._identify(request, jar)
        except BadToken:
            return self._responder.bad_token(request)(environ, start_response)
        except Unavailable as error:
            return self._responder.unavailable(request, error, jar)(environ, start_response)
        if jar.has_new_session:
            self._core.chain.after_sign_in()
        user = identity.user
        auth = Auth(self._responder, self._sign_out, request, jar, identity, app_cookies)
        environ["authmw.auth"] = auth
        put_user(environ, user)
        if not need.bypass:
            auth._is_protected = need.login
            start_response = partial(
                start_with_headers,
                self._varies_by,
                auth._cache_control,
                start_response,
                jar.outgoing,
            )
        if app_cookies:
            app_cookies.filter_request(None if need.bypass else identity)
            start_response = app_cookies.filter_response(start_response)
        app = self.app if need.bypass or need.allows(user) else auth.challenge
        try:
            return app(environ, start_response)
        except SessionNotEnded:  # a server's own error page would not drop the cookies
            return auth._explain_sign_out(environ, start_response)

    def _command(self, words: str) -> str:
        return f"authmw --database-url {shlex.quote(self._core.database.address)} {words}"

    def _verify_secret(self, secrets: Sequence[str]) -> None:
        if fingerprint.verify(self._core.database, secrets):
            return
        if self._core.settings.secret:  # which a command finds only in the site's settings
            command = "authmw -c FILE.ini db accept-secret (or name the site with --app)"
        else:
            command = self._command("db accept-secret")
        log.error("%s %s", fingerprint.CHANGED, fingerprint.REMEDY.format(command=command))

    def _warn_if_nobody_can_sign_in(self) -> None:
        if LOCAL_METHOD in self._core.chain.methods and not has_accounts(self._core.context):
            database = self._core.database
            command = self._command("user add admin --admin")
            in_memory = database.is_sqlite and not database.file
            log.warning(
                "There are no users yet. Add the first administrator with: %s",
                'middleware.users.add("admin", password, admin=True)' if in_memory else command,
            )

    def _warn_of_unknown_groups(self) -> None:
        rule = self._core.sessions.mfa_rule
        for line in rule.unknown(self._core.groups.sizes()) if rule.unknown(()) else ():
            log.warning("require_mfa: there is no group %r yet, so that protects nobody.", line)


def _router(kit: Kit) -> Router:
    slices = map(import_module, slices_for(kit.core.settings.features))
    routes = {path: verbs for one in slices for path, verbs in one.routes(kit).items()}
    return Router(kit.responder, kit.core.chain, routes)


def paste_filter(
    app: WSGIApplication, global_conf: Mapping[str, str], /, **settings: str
) -> AuthMiddleware:
    """The PasteDeploy filter `egg:authmw`."""
    middleware = AuthMiddleware(app, restore_shadowed(global_conf, settings))
    middleware._core.ini_file = global_conf.get("__file__", "")
    return middleware
