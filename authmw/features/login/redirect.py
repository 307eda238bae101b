"""Sign-in by redirect to an identity provider: its start, callback and back-channel logout."""

from dataclasses import dataclass, replace

from authmw.base.errors import Unavailable
from authmw.base.logs import log
from authmw.base.model import LOGIN_ERROR_EXTERNAL_AUTH, User
from authmw.core.login.completion import Outcome
from authmw.core.login.redirect import EXPIRED, RedirectLogin
from authmw.core.methods.method import Method
from authmw.core.request import RequestInfo
from authmw.features.login.form import LoginForm
from authmw.features.login.whoami import Whoami
from authmw.web import HttpError, Jar, Reply, Responder
from authmw.web.clients import is_script
from authmw.web.forms import parsing
from authmw.web.router import last_segment

_OUTAGE = Outcome(LOGIN_ERROR_EXTERNAL_AUTH, LOGIN_ERROR_EXTERNAL_AUTH.name)
_PASSWORD_FORM_ERRORS = ("LOGIN_ERROR_USERNAME", "LOGIN_ERROR_PASSWORD")


@dataclass(eq=False, repr=False)
class ProviderRoutes:
    _responder: Responder
    _whoami: Whoami
    _redirect_login: RedirectLogin
    _login_form: LoginForm

    def begin(self, info: RequestInfo, jar: Jar) -> Reply:
        method = self._method(info, "begin")
        target = self._responder.target(info, jar, parsing.query(info).get("next", ""))
        if is_script(info):  # it could not finish, and would only leave a cookie behind
            return self._responder.ask_to_sign_in(info, self._begin_url(info, method, target))
        return self._to_provider(info, jar, method, target)

    def redirect_if_sole(self, info: RequestInfo, jar: Jar, target: str) -> Reply | None:
        """Skip the sign-in page, if all that it would show is one button."""
        method = None if is_script(info) else self._redirect_login.only_provider()
        if method is None:
            return None
        if _is_navigation(info):
            # A #fragment would be lost at the provider's form, and only a script can read it.
            url, label = self._begin_url(info, method, target), method.options.label
            values = {"provider_url": url, "label": label}
            page = self._responder.page(info, 200, "to_provider.html", **values)
            if "[data-follow]" in page.body:  # a site's own base.html may leave the script out
                return page
        return self._to_provider(info, jar, method, target)

    def callback(self, info: RequestInfo, jar: Jar) -> Reply:
        method = self._method(info, "callback")
        query = parsing.query(info)
        finished = self._redirect_login.finish(method, query, info, jar)
        if finished is None:
            return self._unmatched_callback(info, jar, method, query.get("state", ""))
        outcome, target = finished[0], self._responder.urls.destination(info, finished[1])
        if outcome is EXPIRED:
            # Someone who is signed in may have meant to change account, so they are told too.
            identity = self._whoami.try_identify(info, jar)
            return self._start_again(info, jar, target, identity.user if identity else None)
        if outcome.error_msg in _PASSWORD_FORM_ERRORS:
            outcome = replace(outcome, error_msg="SIGN_IN_REFUSED")
        return self._login_form.after(info, jar, target, outcome)

    def backchannel(self, info: RequestInfo, jar: Jar) -> Reply:
        method = self._method(info, "backchannel")
        self._responder.csrf.check_headers(info)
        sent = parsing.submission(info).fields
        fields = {name: value for name, value in sent.items() if isinstance(value, str)}
        if method.backchannel(fields, info):
            return Reply.json(200, {})
        return self._responder.refuse_script(info, 400, "NOT_ACCEPTED")

    def _to_provider(self, info: RequestInfo, jar: Jar, method: Method, target: str) -> Reply:
        try:
            return Reply.redirect(302, self._redirect_login.begin(method, target, info, jar))
        except Unavailable as error:
            log.error("%s", error)
            return self._login_form.after(info, jar, target, _OUTAGE)

    def _unmatched_callback(self, info: RequestInfo, jar: Jar, method: Method, state: str) -> Reply:
        """Answer a callback that belongs to no flow, such as one reached by the Back button."""
        identity = self._whoami.try_identify(info, jar)
        asked = self._redirect_login.fallback_target(method, state, jar)
        target = self._responder.urls.destination(info, asked)
        if identity and identity.user:
            return Reply.redirect(303, target)
        log.warning(
            "A callback for %s came from a browser with no such sign-in under way. If that always "
            "happens, check that base_url is the URL at which users open the site.",
            method.name,
        )
        return self._start_again(info, jar, target)

    def _start_again(
        self, info: RequestInfo, jar: Jar, target: str, user: User | None = None
    ) -> Reply:
        """Show the sign-in page, since redirecting to the provider again could loop for ever."""
        return self._login_form.page(info, jar, target, 400, error=EXPIRED.error_msg, user=user)

    def _begin_url(self, info: RequestInfo, method: Method, target: str) -> str:
        return self._responder.urls.with_next(info, f"/login/{method.name}", target)

    def _method(self, info: RequestInfo, hook: str) -> Method:
        method = self._redirect_login.with_hook(hook).get(last_segment(info))
        if method is None:
            raise HttpError(404, "NOT_FOUND")
        return method


def _is_navigation(info: RequestInfo) -> bool:
    """Browsers send the first of these headers on https, and the second on plain http."""
    get = info.environ.get
    return get("HTTP_SEC_FETCH_DEST") == "document" or bool(get("HTTP_UPGRADE_INSECURE_REQUESTS"))
