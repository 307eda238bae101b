"""Reading `Authorization: Basic` (RFC 7617), and answering credentials that are refused."""

from base64 import b64decode
from dataclasses import dataclass

from authmw.base.model import MAX_NAME_LENGTH, MAX_PASSWORD_BYTES
from authmw.core.login.api_tokens import ApiTokens, BadToken, is_token
from authmw.core.login.completion import Attempt, Outcome
from authmw.core.login.sessionless import SessionlessLogin
from authmw.core.request import RequestInfo, Work
from authmw.core.sessions.sessions import Identity
from authmw.web import Jar, Refusal, Reply, Responder
from authmw.web.clients import is_browser, is_script
from authmw.web.outcomes import HTTP_STATUS, message_of, with_retry_after

CHALLENGE = 'Basic realm="authmw", charset="UTF-8"'
# The longest username and password, in base64.
MAX_LENGTH = (4 * MAX_NAME_LENGTH + MAX_PASSWORD_BYTES + 3) * 4 // 3


@dataclass(eq=False, repr=False)
class BasicReader:
    _responder: Responder
    _login: SessionlessLogin
    _tokens: ApiTokens | None  # None while that feature is off

    def read(self, text: str, info: RequestInfo, jar: Jar) -> Identity | None:
        if self._is_ignored(info):
            del info.environ["HTTP_AUTHORIZATION"]
            return None
        username, colon, password = _decoded(text).partition(":")
        if not colon:
            raise Refusal(self._unauthorized(info, "BAD_BASIC_HEADER"))
        if self._tokens and is_token(password):  # which names its owner, whatever the username
            try:
                return self._tokens.identify(password, info)
            except BadToken:
                raise Refusal(self._unauthorized(info, "BAD_TOKEN")) from None
        result = self._login.identify(Attempt(info, jar, username, password, opens_session=False))
        if isinstance(result, Outcome):
            raise Refusal(self._refusal(info, result))
        return result

    def work(self, text: str, info: RequestInfo) -> Work:
        username, _, password = _decoded(text).partition(":")
        if self._is_ignored(info) or (self._tokens and is_token(password)):
            return Work.LOOKUP
        return Work.LOOKUP if self._login.has_checked(username, password, info) else Work.PASSWORD

    def _is_ignored(self, info: RequestInfo) -> bool:
        # A browser that was once given a password sends it by itself, even for another site's
        # form, and has no way to sign out of it.
        return is_browser(info) and (not is_script(info) or self._responder.csrf.is_foreign(info))

    def _unauthorized(self, info: RequestInfo, message: str) -> Reply:
        return self._responder.with_challenges(
            info, self._responder.refuse_script(info, 401, message)
        )

    def _refusal(self, info: RequestInfo, outcome: Outcome) -> Reply:
        if (status := HTTP_STATUS[outcome.status]) == 401:
            return self._unauthorized(info, outcome.error_msg)
        message = message_of(outcome, self._responder.translator(info))
        reply = Reply.json(status, {"error_msg": outcome.error_msg, "message": message})
        return with_retry_after(reply, outcome)


def _decoded(text: str) -> str:
    """Return `username:password`, or "" if the text is malformed."""
    try:
        raw = b64decode(text, validate=True) if len(text) <= MAX_LENGTH else b""
    except ValueError:
        return ""
    try:
        return raw.decode()
    except UnicodeDecodeError:  # as pip and the requests library send it
        return raw.decode("latin-1")
