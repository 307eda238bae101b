"""The sign-in page: a button for each provider, and the form if any method takes a password."""

import math
from typing import Any

from authmw.core.admission import Outcome
from authmw.core.providers import Providers
from authmw.core.signin import SignIn
from authmw.core.visitor import Visitor
from authmw.model import (
    LOGIN_ERROR_ACTIVE,
    LOGIN_ERROR_ATTEMPTS,
    LOGIN_ERROR_EXTERNAL_AUTH,
    LOGIN_ERROR_PASSWORD,
    LOGIN_ERROR_USERNAME,
    LOGIN_SUCCESS,
)
from authmw.web.cookies import Jar
from authmw.web.messages import translate
from authmw.web.reply import Reply
from authmw.web.responder import RETRY_SECONDS, Responder

HTTP_STATUS = {
    LOGIN_SUCCESS: 200,
    LOGIN_ERROR_USERNAME: 401,
    LOGIN_ERROR_PASSWORD: 401,
    LOGIN_ERROR_ACTIVE: 403,
    LOGIN_ERROR_ATTEMPTS: 429,
    LOGIN_ERROR_EXTERNAL_AUTH: 503,
}


class Choices:
    def __init__(self, responder: Responder, sign_in: SignIn, providers: Providers) -> None:
        self._responder = responder
        self._sign_in = sign_in
        self._providers = providers

    def page(self, visitor: Visitor, jar: Jar, target: str, status: int, **values: Any) -> Reply:
        responder, takes_password = self._responder, bool(self._sign_in.methods())
        buttons = [
            {
                "name": name,
                "label": method.options.label,
                "url": responder.urls.with_next(visitor, f"/login/{name}", target),
            }
            for name, method in self._providers.with_hook("begin").items()
        ]
        return responder.page(
            visitor,
            status,
            "login.html",
            next=target,
            providers=buttons,
            takes_password=takes_password,
            csrf_token=responder.forgery.token(jar.form_token()) if takes_password else "",
            may_remember=bool(responder.settings.remember_for),
            **values,
        )


def message_of(outcome: Outcome) -> str:
    if outcome.error_msg != LOGIN_ERROR_ATTEMPTS.name:
        return translate(outcome.error_msg)
    minutes = math.ceil(outcome.retry_after / 60)
    return translate("TRY_IN_MINUTES" if minutes > 1 else "TRY_IN_A_MINUTE", minutes=minutes)


def with_retry_after(reply: Reply, outcome: Outcome) -> Reply:
    if outcome.status is LOGIN_ERROR_ATTEMPTS:
        reply.with_header("Retry-After", outcome.retry_after)
    elif outcome.status is LOGIN_ERROR_EXTERNAL_AUTH:
        reply.with_header("Retry-After", RETRY_SECONDS)
    return reply
