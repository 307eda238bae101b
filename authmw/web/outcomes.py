"""Turning the outcome of a sign-in attempt into an HTTP status, message, redirect or JSON."""

import math
from collections.abc import Callable

from authmw.base import model
from authmw.core.login.completion import Outcome
from authmw.core.request import RequestInfo
from authmw.core.throttling.throttle import Throttled
from authmw.i18n.languages import Translator
from authmw.web.reply import RETRY_SECONDS, Reply
from authmw.web.responder import Responder

HTTP_STATUS = {
    model.LOGIN_SUCCESS: 200,
    model.LOGIN_CONTINUE: 401,  # so that a script which knows of no second step does not go on
    model.LOGIN_ERROR_USERNAME: 401,
    model.LOGIN_ERROR_PASSWORD: 401,
    model.LOGIN_ERROR_ACTIVE: 403,
    model.LOGIN_ERROR_ATTEMPTS: 429,
    model.LOGIN_ERROR_EXTERNAL_AUTH: 503,
}


def message_of(outcome: Outcome, translator: Translator) -> str:
    if outcome.error_msg != model.LOGIN_ERROR_ATTEMPTS.name:
        return translator(outcome.error_msg)
    return translator("TRY_IN_MINUTES", count=math.ceil(outcome.retry_after / 60))


def onward(responder: Responder, info: RequestInfo, outcome: Outcome, target: str) -> Reply | None:
    """Redirect to the target or to the second step. Return None if the sign-in failed."""
    if outcome.status is model.LOGIN_CONTINUE:
        return Reply.redirect(303, responder.urls.with_next(info, "/mfa", target))
    return Reply.redirect(303, target) if outcome.status is model.LOGIN_SUCCESS else None


def as_json(responder: Responder, info: RequestInfo, outcome: Outcome) -> Reply:
    answer = {
        "status": outcome.status.name,
        "error_msg": outcome.error_msg,
        "message": message_of(outcome, responder.translator(info)),
        "user": outcome.identity.user.as_dict(),
    }
    if outcome.status is model.LOGIN_CONTINUE:
        answer |= {"url": responder.urls.route(info, "/mfa"), "factors": list(outcome.factors)}
    return with_retry_after(Reply.json(HTTP_STATUS[outcome.status], answer), outcome)


def too_many_messages(
    form: Callable[[int, str], Reply], translator: Translator, error: Throttled
) -> Reply:
    message = translator("TOO_MANY_MESSAGES", count=math.ceil(error.retry_after / 60))
    return form(429, message).with_header("Retry-After", error.retry_after)


def with_retry_after(reply: Reply, outcome: Outcome) -> Reply:
    if outcome.status is model.LOGIN_ERROR_ATTEMPTS:
        reply.with_header("Retry-After", outcome.retry_after)
    elif outcome.status is model.LOGIN_ERROR_EXTERNAL_AUTH:
        reply.with_header("Retry-After", RETRY_SECONDS)
    return reply
