"""`/login`: the sign-in page, password sign-in and re-authentication."""

import re
from dataclasses import dataclass
from typing import Any

from authmw.base.logs import log
from authmw.base.model import MAX_NAME_LENGTH, MAX_PASSWORD_BYTES, PASSKEY
from authmw.base.records import Proof
from authmw.core.login.completion import Attempt
from authmw.core.login.password import PasswordLogin
from authmw.core.login.second_step import SecondStep
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Identity
from authmw.features.login.form import LoginForm
from authmw.features.login.redirect import ProviderRoutes
from authmw.features.login.whoami import Whoami
from authmw.web import Jar, Reply, Responder
from authmw.web.clients import is_htmx
from authmw.web.forms import parsing
from authmw.web.forms.parsing import Submission
from authmw.web.outcomes import HTTP_STATUS, as_json, message_of, onward, with_retry_after

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


@dataclass(eq=False, repr=False)
class SignInPage:
    _responder: Responder
    _whoami: Whoami
    _password_login: PasswordLogin
    _second_step: SecondStep
    _login_form: LoginForm
    _by_redirect: ProviderRoutes
    _warned_of_proxy: bool = False

    def show(self, info: RequestInfo, jar: Jar) -> Reply:
        asked = Submission(False, parsing.query(info))
        target = self._destination(info, jar, asked)
        identity = self._whoami.try_identify(info, jar)
        user = identity.user if identity else None
        if "check" in asked.fields and user:
            return Reply.redirect(303, target)
        if "check" in asked.fields and not jar.session_tokens():
            if self._responder.urls.domain.is_outside(info):
                log.warning(
                    "Nobody can sign in at %.200r, which is outside cookie_domain.", info.host
                )
            return self._login_form.page(info, jar, target, 200, error="NO_COOKIE")
        if "reauth" in asked.fields and identity and user:
            return self._reauthenticate(info, jar, identity, target)
        if user and jar.has_new_remember_token and "next" in asked.fields:
            # A remember-me token has just signed them in, which `/verify` leaves to this page.
            return Reply.redirect(303, self._checking_cookies(info, target))
        if "cancelled" in asked.fields:  # or an automatic sign-in would lead straight back
            return self._login_form.page(info, jar, target, 200, user=user, cancelled=True)
        if identity and identity.awaiting:
            return self._ask_for_factor(info, jar, identity.awaiting, target)
        to_provider = None if user else self._by_redirect.redirect_if_sole(info, jar, target)
        return to_provider or self._login_form.page(info, jar, target, 200, user=user)

    def submit(self, info: RequestInfo, jar: Jar) -> Reply:
        sent, csrf_ok = self._responder.csrf.read(info, jar)
        if not csrf_ok:
            reason = "NO_COOKIE" if _lost_its_cookie(jar, sent) else "FORM_EXPIRED"
            return self._retry(info, jar, sent, 403, reason)
        username, password = sent.text("username"), sent.text("password")
        attempt = Attempt(info, jar, username, password, sent.flag("remember"))
        destination = self._destination(info, jar, sent)
        if _is_too_long(attempt):
            if sent.is_json:
                return self._responder.refuse_script(info, 400, "TOO_LONG")
            return self._retry(info, jar, sent, 400, "TOO_LONG")
        self._warn_of_unlisted_proxy(info)
        outcome = self._password_login.with_password(attempt)
        if sent.is_json:
            return as_json(self._responder, info, outcome)
        may_be_lost = _lost_its_cookie(jar, sent) or self._responder.urls.domain.is_outside(info)
        if outcome.identity.user and may_be_lost:
            # The session cookie may be lost too, and the form would reappear unexplained.
            destination = self._checking_cookies(info, destination)
        if reply := onward(self._responder, info, outcome, destination):
            return reply
        status = HTTP_STATUS[outcome.status]
        message = message_of(outcome, self._responder.translator(info))
        reply = self._retry(info, jar, sent, status, message, invalid=status == 401)
        return with_retry_after(reply, outcome)

    def _reauthenticate(
        self, info: RequestInfo, jar: Jar, identity: Identity, target: str
    ) -> Reply:
        """Offer the session's own method. It is an ordinary sign-in, which replaces the session."""
        renewed = self._whoami.renew(info, jar, identity)
        if renewed.user:
            return Reply.redirect(303, target)
        if renewed.awaiting:
            return self._ask_for_factor(info, jar, renewed.awaiting, target)
        session = identity.session
        return self._login_form.page(
            info,
            jar,
            target,
            200,
            only=session.method if session and session.method != PASSKEY else None,
            reauth=True,
            username=identity.user.username,
            remember=bool(session and session.key_id),
        )

    def _ask_for_factor(self, info: RequestInfo, jar: Jar, proof: Proof, target: str) -> Reply:
        if is_htmx(info):  # the second step is not to be shown inside another page either
            return self._login_form.page(info, jar, target, 401)
        outcome = self._second_step.begin(proof, info, jar)
        return self._login_form.after(info, jar, target, outcome)

    def _retry(
        self, info: RequestInfo, jar: Jar, sent: Submission, status: int, error: str, **more: Any
    ) -> Reply:
        """Show the form again, with all that was typed but the password."""
        username = _CONTROLS.sub("", sent.text("username")[:MAX_NAME_LENGTH])
        more |= {"error": error, "username": username, "remember": sent.flag("remember")}
        more["reauth"] = sent.flag("reauth")
        target = self._destination(info, jar, sent)
        return self._login_form.page(info, jar, target, status, **more)

    def _checking_cookies(self, info: RequestInfo, target: str) -> str:
        """Return a URL that redirects to the target, or explains that no cookie came back."""
        return self._responder.urls.with_next(info, "/login", target, "check")

    def _destination(self, info: RequestInfo, jar: Jar, sent: Submission) -> str:
        asked = sent.text("next") or parsing.query(info).get("next", "")
        return self._responder.target(info, jar, asked)

    def _warn_of_unlisted_proxy(self, info: RequestInfo) -> None:
        if not self._warned_of_proxy and (peer := info.proxies.unlisted_proxy(info.environ)):
            self._warned_of_proxy = True
            log.warning(
                "A sign-in came with X-Forwarded-For from %r, which is not in trusted_proxies. If "
                "that is your proxy, list it, or all visitors share one rate limit on failed "
                "sign-ins.",
                peer,
            )


def _lost_its_cookie(jar: Jar, sent: Submission) -> bool:
    """Tell whether one of our forms has come back without the cookie that went out with it."""
    return bool(sent.text("csrf_token")) and not (jar.form_tokens() or jar.session_tokens())


def _is_too_long(attempt: Attempt) -> bool:
    password_bytes = len(attempt.password.encode(errors="replace"))
    return len(attempt.username.strip()) > MAX_NAME_LENGTH or password_bytes > MAX_PASSWORD_BYTES
