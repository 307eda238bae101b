"""Telling a visitor how a check of their credentials came out."""

import math

from authmw.core.admission import Outcome
from authmw.model import (
    LOGIN_ERROR_ACTIVE,
    LOGIN_ERROR_ATTEMPTS,
    LOGIN_ERROR_EXTERNAL_AUTH,
    LOGIN_ERROR_PASSWORD,
    LOGIN_ERROR_USERNAME,
    LOGIN_SUCCESS,
)
from authmw.web.languages import Words
from authmw.web.reply import Reply
from authmw.web.responder import RETRY_SECONDS

HTTP_STATUS = {
    LOGIN_SUCCESS: 200,
    LOGIN_ERROR_USERNAME: 401,
    LOGIN_ERROR_PASSWORD: 401,
    LOGIN_ERROR_ACTIVE: 403,
    LOGIN_ERROR_ATTEMPTS: 429,
    LOGIN_ERROR_EXTERNAL_AUTH: 503,
}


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
