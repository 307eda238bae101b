"""`/login/<method>`, `/callback/<method>` and `/backchannel/<method>`."""

import dataclasses
import logging

from authmw.core.admission import Outcome
from authmw.core.method import Method
from authmw.core.providers import Providers
from authmw.core.visitor import Visitor
from authmw.errors import Unavailable
from authmw.features.login.choices import Choices
from authmw.features.login.whoami import Whoami
from authmw.model import LOGIN_ERROR_EXTERNAL_AUTH
from authmw.web import forms
from authmw.web.cookies import Jar
from authmw.web.reply import Refusal, Reply
from authmw.web.responder import Responder, is_script
from authmw.web.router import last_segment

log = logging.getLogger("authmw")

_OUTAGE = Outcome(LOGIN_ERROR_EXTERNAL_AUTH, LOGIN_ERROR_EXTERNAL_AUTH.name)
_ABOUT_THE_FORM = ("LOGIN_ERROR_USERNAME", "LOGIN_ERROR_PASSWORD")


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
        if is_script(visitor):  # it could not finish, and would only leave a cookie behind
            return self._responder.refuse_script(visitor, 401, "LOGIN_REQUIRED")
        target = self._urls.destination(visitor, forms.query(visitor).get("next", ""))
        return self._send_off(visitor, jar, method, target)

    def go_straight(self, visitor: Visitor, jar: Jar, target: str) -> Reply | None:
        """Skip the sign-in page, if all that it would show is one button."""
        method = None if is_script(visitor) else self._providers.sole()
        return self._send_off(visitor, jar, method, target) if method else None

    def callback(self, visitor: Visitor, jar: Jar) -> Reply:
        method = self._method(visitor, "callback")
        finished = self._providers.finish(method, forms.query(visitor), visitor, jar)
        if finished is None:
            return self._stray(visitor, jar, method)
        outcome, target = finished[0], self._urls.destination(visitor, finished[1])
        if outcome.error_msg in _ABOUT_THE_FORM:
            outcome = dataclasses.replace(outcome, error_msg="SIGN_IN_REFUSED")
        return self._choices.after(visitor, jar, target, outcome)

    def backchannel(self, visitor: Visitor, jar: Jar) -> Reply:
        method = self._method(visitor, "backchannel")
        self._responder.forgery.check_headers(visitor)
        sent = forms.submission(visitor).fields
        fields = {name: value for name, value in sent.items() if isinstance(value, str)}
        accepted = method.backchannel(fields, visitor)
        return (
            Reply.json(200, {})
            if accepted
            else self._responder.refuse_script(visitor, 400, "NOT_ACCEPTED")
        )

    def _send_off(self, visitor: Visitor, jar: Jar, method: Method, target: str) -> Reply:
        try:
            return Reply.redirect(302, self._providers.begin(method, target, visitor, jar))
        except Unavailable as error:
            log.error("%s", error)
            return self._choices.after(visitor, jar, target, _OUTAGE)

    def _stray(self, visitor: Visitor, jar: Jar, method: Method) -> Reply:
        """Answer a callback that belongs to no flow, such as one reached by the Back button."""
        identity, home = self._whoami.if_known(visitor, jar), self._urls.home(visitor)
        if identity and identity.user:
            return Reply.redirect(303, home)
        log.warning(
            "A callback for %s came from a browser with no such sign-in under way. If that always "
            "happens, see that base_url is the address at which people open the site.",
            method.name,
        )
        return self._choices.page(visitor, jar, home, 400, error="FLOW_EXPIRED")

    def _method(self, visitor: Visitor, hook: str) -> Method:
        method = self._providers.with_hook(hook).get(last_segment(visitor))
        if method is None:
            raise Refusal(404, "NOT_FOUND")
        return method
