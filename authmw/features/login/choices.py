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
from authmw.web.languages import Words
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

    def page(
        self,
        visitor: Visitor,
        jar: Jar,
        target: str,
        status: int,
        *,
        error: str = "",
        only: str | None = None,
        **values: Any,
    ) -> Reply:
        """`error` is a message or its id. `only` is the method to re-authenticate with."""
        responder = self._responder
        takes_password = any(only in (None, one.name) for one in self._sign_in.methods())
        buttons = [
            {
                "name": name,
                "label": method.options.label,
                "url": responder.urls.with_next(visitor, f"/login/{name}", target),
            }
            for name, method in self._providers.with_hook("begin").items()
            if only in (None, name)
        ]
        return responder.page(
            visitor,
            status,
            "login.html",
            error=responder.words(visitor)(error),
            next=target,
            providers=buttons,
            takes_password=takes_password,
            csrf_token=responder.forgery.token(jar.form_token()) if takes_password else "",
            may_remember=bool(responder.settings.remember_for),
            **{"reauth": only is not None, **values},
        )


def message_of(outcome: Outcome, words: Words) -> str:
    if outcome.error_msg != LOGIN_ERROR_ATTEMPTS.name:
        return words(outcome.error_msg)
    return words("TRY_IN_MINUTES", count=math.ceil(outcome.retry_after / 60))


def with_retry_after(reply: Reply, outcome: Outcome) -> Reply:
    if outcome.status is LOGIN_ERROR_ATTEMPTS:
        reply.with_header("Retry-After", outcome.retry_after)
    elif outcome.status is LOGIN_ERROR_EXTERNAL_AUTH:
        reply.with_header("Retry-After", RETRY_SECONDS)
    return reply
