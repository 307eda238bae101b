"""Calling the site's `before_login` function, which may refuse a sign-in."""

from collections.abc import Callable

from webob import Request

from authmw.base.errors import AuthError, Unavailable
from authmw.base.model import User
from authmw.base.redaction import describe
from authmw.core.request import RequestInfo


class Refused(AuthError):
    """`before_login` refused the sign-in. The exception's text is the message for the user."""


def ask(
    function: Callable[[User, Request], object], user: User, request: RequestInfo, password: str
) -> None:
    """Raises Refused, or Unavailable if the function fails. `password` is kept out of the log."""
    try:
        answer = function(user, request.webob)
    except Exception as error:
        raise Unavailable(f"before_login failed: {describe(error, [password])}") from None
    if answer is None:
        return
    # True and False could each mean "allow" or "refuse", so both are errors.
    if not isinstance(answer, str) or not answer.strip():
        raise Unavailable(
            f"before_login returned {type(answer).__name__}. It must return None to allow the "
            "sign-in, or a message that is not empty to refuse it."
        )
    raise Refused(str(answer))
