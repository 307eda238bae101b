"""Double-submit handling: a form sent twice is processed once, and both get the same reply.

Refusing the second request would not do. After a double click the browser has discarded the first
reply, which may have held the new session cookie or the recovery codes.
"""

import json
from collections import Counter
from dataclasses import asdict, dataclass, replace
from enum import Enum, auto
from functools import partial
from http import HTTPStatus
from time import monotonic
from typing import Any

from authmw.base.errors import Unavailable
from authmw.base.logs import logging_outage
from authmw.base.signing import new_token
from authmw.core import clock
from authmw.core.cookies import Jar
from authmw.core.login.authenticator import RequestAuthenticator
from authmw.core.request import RequestInfo
from authmw.core.sessions.one_time_tokens import OneTimeTokens, Purpose
from authmw.core.submissions import Form, InProgress, Submissions
from authmw.web.forms.csrf import CsrfToken
from authmw.web.reply import Reply
from authmw.web.responder import Responder
from authmw.web.router import Handler

LOST_REPLY_SECONDS = 60
REPLY_SECONDS = 15 * 60
RELOAD_SECONDS = 86400  # a tab that shows a page, or got no reply, sends the form at a reload
FAILURE_SECONDS = 2
MAX_FORMS_A_MINUTE = 600  # in each process: from all guests together, and from each session

# "lastform" changes with each later form, which may have revoked what a stored page shows.
_STATE_COOKIES = ("session", "step", "lastform")
_NOT_STORED = "The outcome of a form was not stored."


class Audience(Enum):
    ANYONE = auto()
    USERS = auto()
    ADMINISTRATORS = auto()


@dataclass(frozen=True, repr=False)
class _Record:
    reply: dict[str, Any]
    cookies: dict[str, str]
    time: float
    before: list[list[str]]  # the browser's _STATE_COOKIES, and its form token
    after: list[list[str]]  # its _STATE_COOKIES, once it has the reply
    is_final: bool  # never process the form again, even if the reply cannot be repeated

    @property
    def is_page(self) -> bool:
        return bool(self.reply["status"] == HTTPStatus.OK)


@dataclass(eq=False, repr=False)
class Replay:
    _responder: Responder
    _submissions: Submissions
    _authenticator: RequestAuthenticator
    _one_time_tokens: OneTimeTokens

    def __post_init__(self) -> None:
        self._clock = self._responder.settings.clock
        self._minute, self._counts = 0, Counter[str]()

    def once(self, handler: Handler, audience: Audience = Audience.ANYONE) -> Handler:
        """Wrap the handler of a POST."""
        return partial(self._serve, handler, audience)

    def may_have_forgotten(self, token: CsrfToken) -> bool:
        """Tell whether a form is so old that the record of an earlier submission may be gone."""
        shown_at = token.shown_at
        return shown_at > 0 and clock.age(shown_at, self._clock.time()) >= RELOAD_SECONDS

    def _serve(self, handler: Handler, audience: Audience, info: RequestInfo, jar: Jar) -> Reply:
        sent, _ = self._responder.csrf.read(info, jar)
        if sent.is_json or not sent.text("csrf_token") or self._is_flooded(jar):
            return handler(info, jar)
        page = json.dumps([self._responder.urls.current(info), sent.text("csrf_token")])
        form = Form(page, json.dumps(sent.fields, sort_keys=True))
        try:
            if earlier := self._earlier_reply(form, audience, info, jar):
                return earlier
        except InProgress:
            return self._already_sent(info, "FORM_IN_PROGRESS")
        except Unavailable:  # each page handles an outage itself, and signing out must work
            return handler(info, jar)
        try:
            reply = handler(info, jar)
        except BaseException:
            with logging_outage(_NOT_STORED):
                self._submissions.release(form)
            raise
        with logging_outage(_NOT_STORED):  # the form was processed, so its reply must be sent
            self._store(form, audience, CsrfToken.of(sent), reply, jar)
        return reply

    def _earlier_reply(
        self, form: Form, audience: Audience, info: RequestInfo, jar: Jar
    ) -> Reply | None:
        """Return the reply for a repeated form, or None once this request has claimed the form."""
        while row := self._submissions.claim(form):
            text = self._submissions.reply_in(form, row)
            record = _Record(**json.loads(text)) if text else None
            if record and self._may_repeat(record, audience, info, jar):
                jar.outgoing.update(record.cookies)
                reply = Reply(**record.reply)
                return replace(reply, headers=[(name, value) for name, value in reply.headers])
            if text == "" or (record and record.is_final):
                return self._already_sent(info, "FORM_ALREADY_SENT")
            # The fields differ, or the browser's cookies have changed, as after a sign-out.
            self._submissions.forget(form, row)
        return None

    def _may_repeat(self, record: _Record, audience: Audience, info: RequestInfo, jar: Jar) -> bool:
        """A reply may hold secrets, so it goes only to its own browser, while that is signed in."""
        age, held = clock.age(record.time, self._clock.time()), _tokens(jar)
        was_lost = held == record.before and age < LOST_REPLY_SECONDS
        # A redirect leads to a notice, which would soon be untrue.
        is_recent = age <= REPLY_SECONDS if record.is_page else age < LOST_REPLY_SECONDS
        if not (was_lost or (held[:-1] == record.after and is_recent)):
            return False
        session_tokens, step_tokens, _ = record.after
        if "step" in record.cookies and step_tokens:
            return self._one_time_tokens.find(Purpose.SECOND_STEP, step_tokens[0]) is not None
        may_hold_secrets = "session" in record.cookies or record.is_page
        if session_tokens and may_hold_secrets:
            resumed = (self._authenticator.resume(one, info, jar) for one in session_tokens)
            identity = next(filter(None, resumed), None)
            needs_rights = record.is_page and audience is Audience.ADMINISTRATORS
            return identity is not None and (identity.user.is_admin or not needs_rights)
        return True

    def _store(
        self, form: Form, audience: Audience, token: CsrfToken, reply: Reply, jar: Jar
    ) -> None:
        succeeded = reply.status < HTTPStatus.BAD_REQUEST
        if reply.status == HTTPStatus.OK or (succeeded and jar.tokens_after_reply("lastform")):
            jar.set_note("lastform", new_token())
        # An application's form has no id, so a repeat may be intended, unless it comes
        # with the cookies from before a sign-in or sign-out.
        is_unique = token.form_id or "session" in jar.outgoing or "step" in jar.outgoing
        # A change is answered with 303, and a form that must wait for a sign-in with 302.
        is_change = reply.status == HTTPStatus.SEE_OTHER and audience is not Audience.ANYONE
        is_final = reply.status == HTTPStatus.OK or (is_change and bool(token.form_id))
        if is_unique and succeeded:
            seconds = RELOAD_SECONDS if is_final else LOST_REPLY_SECONDS
        elif self._submissions.release(form, unless_awaited=True):
            return  # a reload is then a new try, as it must be after an outage or a rate limit
        else:
            seconds = FAILURE_SECONDS
        after = list(map(jar.tokens_after_reply, _STATE_COOKIES))
        now = self._clock.time()
        record = _Record(asdict(reply), jar.outgoing, now, _tokens(jar), after, is_final)
        self._submissions.finish(form, json.dumps(asdict(record)), seconds)

    def _is_flooded(self, jar: Jar) -> bool:
        """Rate-limit the recording of forms, so that a flood of sign-ins is not one of writes."""
        minute = int(monotonic() // 60)
        if minute != self._minute:
            self._minute, self._counts = minute, Counter()
        sender = min(jar.session_tokens() + jar.step_tokens(), default="")
        self._counts[sender] += 1
        return self._counts[sender] > MAX_FORMS_A_MINUTE

    def _already_sent(self, info: RequestInfo, message: str) -> Reply:
        return stale_form(self._responder, info, 409, "HEADING_ALREADY_SENT", message)


def stale_form(
    responder: Responder, info: RequestInfo, status: int, heading: str, message: str
) -> Reply:
    """Explain why a form was not processed, with a link to reload its page."""
    back_url = responder.urls.safe_next(info, responder.urls.current(info))
    values = {"heading": heading, "message": message, "back_url": back_url}
    return responder.page(info, status, "notice.html", **values)


def _tokens(jar: Jar) -> list[list[str]]:
    return [jar.tokens(purpose) for purpose in (*_STATE_COOKIES, "form")]
