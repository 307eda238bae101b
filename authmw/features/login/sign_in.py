"""`/login`."""

import logging
import math
import re
from typing import Any

from authmw.core.signin import Attempt, Outcome, SignIn
from authmw.core.visitor import Visitor
from authmw.features.login.whoami import Whoami
from authmw.model import (
    LOGIN_ERROR_ACTIVE,
    LOGIN_ERROR_ATTEMPTS,
    LOGIN_ERROR_EXTERNAL_AUTH,
    LOGIN_ERROR_PASSWORD,
    LOGIN_ERROR_USERNAME,
    LOGIN_SUCCESS,
    MAX_NAME_LENGTH,
    MAX_PASSWORD_BYTES,
)
from authmw.web import forms
from authmw.web.cookies import Jar
from authmw.web.forms import Submission
from authmw.web.messages import translate
from authmw.web.reply import Reply
from authmw.web.responder import RETRY_SECONDS, Responder, json_refusal

log = logging.getLogger("authmw")

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_HTTP_STATUS = {
    LOGIN_SUCCESS: 200,
    LOGIN_ERROR_USERNAME: 401,
    LOGIN_ERROR_PASSWORD: 401,
    LOGIN_ERROR_ACTIVE: 403,
    LOGIN_ERROR_ATTEMPTS: 429,
    LOGIN_ERROR_EXTERNAL_AUTH: 503,
}


class SignInPage:
    def __init__(self, responder: Responder, whoami: Whoami, sign_in: SignIn) -> None:
        self._responder = responder
        self._urls = responder.urls
        self._whoami = whoami
        self._sign_in = sign_in
        self._warned_of_proxy = False

    def show(self, visitor: Visitor, jar: Jar) -> Reply:
        asked = Submission(False, forms.query(visitor))
        identity = self._whoami.if_known(visitor, jar)
        user = identity.user if identity else None
        if "check" in asked.fields and user:
            return Reply.redirect(303, self._destination(visitor, asked))
        if "check" in asked.fields and not jar.session_tokens():
            return self._form(visitor, jar, asked, 200, error=translate("NO_COOKIE"))
        return self._form(visitor, jar, asked, 200, user=user)

    def submit(self, visitor: Visitor, jar: Jar) -> Reply:
        same_origin = self._responder.forgery.check_headers(visitor)
        sent = forms.submission(visitor)
        if not (same_origin or sent.is_json or self._responder.forgery.has_token(jar, sent)):
            reason = "NO_COOKIE" if _lost_its_cookie(jar, sent) else "FORM_EXPIRED"
            return self._retry(visitor, jar, sent, 403, translate(reason))
        attempt = Attempt(
            sent.text("username"), sent.text("password"), sent.flag("remember"), visitor, jar
        )
        destination = self._destination(visitor, sent)
        if _is_too_long(attempt):
            if sent.is_json:
                return json_refusal(400, "TOO_LONG")
            return self._retry(visitor, jar, sent, 400, translate("TOO_LONG"))
        self._warn_of_unlisted_proxy(visitor)
        outcome = self._sign_in.with_password(attempt)
        if outcome.identity.user and not sent.is_json:
            if _lost_its_cookie(jar, sent):
                # The session's cookie may be lost too, and the form come round unexplained.
                check = self._urls.with_next(visitor, "/login", destination)
                destination = f"{check}{'&' if '?' in check else '?'}check=1"
            return Reply.redirect(303, destination)
        return self._tell(visitor, jar, sent, outcome)

    def _tell(self, visitor: Visitor, jar: Jar, sent: Submission, outcome: Outcome) -> Reply:
        status, message = _HTTP_STATUS[outcome.status], _message(outcome)
        if sent.is_json:
            answer = {
                "status": outcome.status.name,
                "error_msg": outcome.error_msg,
                "message": message,
                "user": outcome.identity.user.as_dict(),
            }
            reply = Reply.json(status, answer)
        else:
            reply = self._retry(visitor, jar, sent, status, message, invalid=status == 401)
        if outcome.status is LOGIN_ERROR_ATTEMPTS:
            reply.with_header("Retry-After", outcome.retry_after)
        elif outcome.status is LOGIN_ERROR_EXTERNAL_AUTH:
            reply.with_header("Retry-After", RETRY_SECONDS)
        return reply

    def _retry(
        self, visitor: Visitor, jar: Jar, sent: Submission, status: int, error: str, **more: Any
    ) -> Reply:
        """Show the form again, with all that was typed but the password."""
        username = _CONTROLS.sub("", sent.text("username")[:MAX_NAME_LENGTH])
        remember = sent.flag("remember")
        return self._form(
            visitor, jar, sent, status, error=error, username=username, remember=remember, **more
        )

    def _form(
        self, visitor: Visitor, jar: Jar, sent: Submission, status: int, **values: Any
    ) -> Reply:
        return self._responder.page(
            visitor,
            status,
            "login.html",
            next=self._destination(visitor, sent),
            csrf_token=self._responder.forgery.token(jar.form_token()),
            may_remember=bool(self._responder.settings.remember_for),
            **values,
        )

    def _destination(self, visitor: Visitor, sent: Submission) -> str:
        target = sent.text("next") or forms.query(visitor).get("next", "")
        return self._urls.safe_next(visitor, target) or self._urls.home(visitor)

    def _warn_of_unlisted_proxy(self, visitor: Visitor) -> None:
        environ = visitor.environ
        if self._warned_of_proxy or "HTTP_X_FORWARDED_FOR" not in environ:
            return
        if not visitor.proxies.trusts_peer(environ):
            self._warned_of_proxy = True
            log.warning(
                "A sign-in came with X-Forwarded-For from %r, which is not in trusted_proxies. If "
                "that is your proxy, list it, or all visitors share one limit on wrong guesses.",
                visitor.address or "unix",
            )


def _lost_its_cookie(jar: Jar, sent: Submission) -> bool:
    """Tell whether one of our forms has come back without the cookie that went out with it."""
    return bool(sent.text("csrf_token")) and not (jar.form_tokens() or jar.session_tokens())


def _is_too_long(attempt: Attempt) -> bool:
    password_bytes = len(attempt.password.encode(errors="replace"))
    return len(attempt.username.strip()) > MAX_NAME_LENGTH or password_bytes > MAX_PASSWORD_BYTES


def _message(outcome: Outcome) -> str:
    if outcome.error_msg != LOGIN_ERROR_ATTEMPTS.name:
        return translate(outcome.error_msg)
    minutes = math.ceil(outcome.retry_after / 60)
    return translate("TRY_IN_MINUTES" if minutes > 1 else "TRY_IN_A_MINUTE", minutes=minutes)
