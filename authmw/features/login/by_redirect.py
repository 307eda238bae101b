"""Sign-in by redirect to an identity provider: its start, callback and back-channel logout."""

import dataclasses
import logging

from authmw.base.errors import Unavailable
from authmw.base.model import LOGIN_ERROR_EXTERNAL_AUTH, User
from authmw.core.login.completion import Outcome
from authmw.core.login.redirect import EXPIRED, Providers
from authmw.core.methods.method import Method
from authmw.core.request import Visitor
from authmw.features.login.choices import Choices
from authmw.features.login.whoami import Whoami
from authmw.web.cookies.jar import Jar
from authmw.web.forms import parsing
from authmw.web.reply import Refusal, Reply
from authmw.web.responder import Responder, is_script
from authmw.web.router import last_segment

log = logging.getLogger("authmw")

_OUTAGE = Outcome(LOGIN_ERROR_EXTERNAL_AUTH, LOGIN_ERROR_EXTERNAL_AUTH.name)
_PASSWORD_FORM_ERRORS = ("LOGIN_ERROR_USERNAME", "LOGIN_ERROR_PASSWORD")


class ProviderRoutes:
    def __init__(
        self, responder: Responder, whoami: Whoami, providers: Providers, choices: Choices
    ) -> None:
        self._responder = responder
        self._urls = responder.urls
        self._whoami = whoami
        self._providers = providers
        self._choices = choices

    def begin(self, visitor: Visitor, jar: Jar) -> Reply:
        method = self._method(visitor, "begin")
        target = self._responder.target(visitor, jar, parsing.query(visitor).get("next", ""))
        if is_script(visitor):  # it could not finish, and would only leave a cookie behind
            return self._responder.ask_to_sign_in(visitor, self._begin_url(visitor, method, target))
        return self._to_provider(visitor, jar, method, target)

    def go_straight(self, visitor: Visitor, jar: Jar, target: str) -> Reply | None:
        """Skip the sign-in page, if all that it would show is one button."""
        method = None if is_script(visitor) else self._providers.sole()
        if method is None:
            return None
        if _is_browser(visitor):
            # A #fragment would be lost at the provider's form, and only a script can read it.
            url, label = self._begin_url(visitor, method, target), method.options.label
            page = self._responder.page(
                visitor, 200, "to_provider.html", provider_url=url, label=label
            )
            if "[data-follow]" in page.body:  # a site's own base.html may leave the script out
                return page
        return self._to_provider(visitor, jar, method, target)

    def callback(self, visitor: Visitor, jar: Jar) -> Reply:
        method = self._method(visitor, "callback")
        query = parsing.query(visitor)
        finished = self._providers.finish(method, query, visitor, jar)
        if finished is None:
            return self._unmatched_callback(visitor, jar, method, query.get("state", ""))
        outcome, target = finished[0], self._urls.destination(visitor, finished[1])
        if outcome is EXPIRED:
            # Someone who is signed in may have meant to change account, so they are told too.
            identity = self._whoami.if_known(visitor, jar)
            return self._start_again(visitor, jar, target, identity.user if identity else None)
        if outcome.error_msg in _PASSWORD_FORM_ERRORS:
            outcome = dataclasses.replace(outcome, error_msg="SIGN_IN_REFUSED")
        return self._choices.after(visitor, jar, target, outcome)

    def backchannel(self, visitor: Visitor, jar: Jar) -> Reply:
        method = self._method(visitor, "backchannel")
        self._responder.forgery.check_headers(visitor)
        sent = parsing.submission(visitor).fields
        fields = {name: value for name, value in sent.items() if isinstance(value, str)}
        if method.backchannel(fields, visitor):
            return Reply.json(200, {})
        return self._responder.refuse_script(visitor, 400, "NOT_ACCEPTED")

    def _to_provider(self, visitor: Visitor, jar: Jar, method: Method, target: str) -> Reply:
        try:
            return Reply.redirect(302, self._providers.begin(method, target, visitor, jar))
        except Unavailable as error:
            log.error("%s", error)
            return self._choices.after(visitor, jar, target, _OUTAGE)

    def _unmatched_callback(self, visitor: Visitor, jar: Jar, method: Method, state: str) -> Reply:
        """Answer a callback that belongs to no flow, such as one reached by the Back button."""
        identity = self._whoami.if_known(visitor, jar)
        asked = self._providers.target_of_stray(method, state, jar)
        target = self._urls.destination(visitor, asked)
        if identity and identity.user:
            return Reply.redirect(303, target)
        log.warning(
            "A callback for %s came from a browser with no such sign-in under way. If that always "
            "happens, see that base_url is the URL at which users open the site.",
            method.name,
        )
        return self._start_again(visitor, jar, target)

    def _start_again(
        self, visitor: Visitor, jar: Jar, target: str, user: User | None = None
    ) -> Reply:
        """Show the sign-in page, since redirecting to the provider again could loop for ever."""
        return self._choices.page(visitor, jar, target, 400, error=EXPIRED.error_msg, user=user)

    def _begin_url(self, visitor: Visitor, method: Method, target: str) -> str:
        return self._urls.with_next(visitor, f"/login/{method.name}", target)

    def _method(self, visitor: Visitor, hook: str) -> Method:
        method = self._providers.with_hook(hook).get(last_segment(visitor))
        if method is None:
            raise Refusal(404, "NOT_FOUND")
        return method


def _is_browser(visitor: Visitor) -> bool:
    """Browsers send the first of these headers on https, and the second on plain http."""
    get = visitor.environ.get
    return get("HTTP_SEC_FETCH_DEST") == "document" or bool(get("HTTP_UPGRADE_INSECURE_REQUESTS"))
