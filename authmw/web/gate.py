"""The one way in to the account page, the control panel and the optional features' pages."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from authmw.core.context import Context
from authmw.core.events import Actor
from authmw.core.identity import Identity
from authmw.core.visitor import Visitor
from authmw.model import User
from authmw.records import Session
from authmw.web import forms
from authmw.web.bearer import Identify
from authmw.web.call import Call
from authmw.web.cookies import Jar
from authmw.web.forms import Submission
from authmw.web.reply import Refusal, Reply
from authmw.web.responder import Responder, is_script
from authmw.web.router import Routes

PANEL_SECONDS = 60  # its statements may touch every user

_SECRET = re.compile(r"\w*password|secret\..*", re.DOTALL)


@dataclass(frozen=True, repr=False)
class Visit(Call):
    """A signed-in user's call. Each form posts to the address of its own page."""

    identity: Identity
    session: Session
    is_fresh: bool

    @property
    def user(self) -> User:
        return self.identity.user

    def page(self, template: str, status: int = 200, **values: Any) -> Reply:
        return super().page(template, status, **{"user": self.user, "wide": True, **values})

    def _cookie_token(self) -> str:
        return self.identity.token

    @property
    def is_confirmed(self) -> bool:
        return self.sent.flag("confirmed")

    def ask_to_confirm(self, message: str, button: str, **more_fields: str) -> Reply:
        """Offer to send the same form again, after which `is_confirmed` is true."""
        return self._send_again(409, message, button, {**more_fields, "confirmed": "1"})

    def ask_to_reauthenticate(self, *, keep_form: bool = False) -> Reply:
        if not keep_form or is_script(self.visitor):
            return self.responder.reauthenticate(self.visitor, self.identity)
        # The session's token is about to change, and the form cookie's is not.
        token = self.responder.forgery.token(self.jar.form_token())
        link = self.responder.urls.reauthentication(self.visitor)
        typed = (name for name, value in self.sent.fields.items() if value)
        more = {"lost_secrets": "1"} if any(map(_SECRET.fullmatch, typed)) else {}
        return self._send_again(
            403, "CONFIRM_IN_NEW_TAB", "SEND_AGAIN", more, csrf_token=token, reauth_url=link
        )

    @property
    def has_lost_secrets(self) -> bool:
        """The form was kept without them. To act on it would take them for blank fields."""
        return self.sent.flag("lost_secrets")

    def _send_again(
        self, status: int, message: str, button: str, more: Mapping[str, str], **values: Any
    ) -> Reply:
        kept = {
            name: value
            for name, value in self.sent.fields.items()
            if isinstance(value, str) and name != "csrf_token" and not _SECRET.fullmatch(name)
        }
        values |= {"message": message, "button": button, "fields": {**kept, **more}}
        return self.page(
            "confirm.html", status, back_url=self.responder.urls.current(self.visitor), **values
        )


Page = Callable[[Visit], Reply]
Pages = Mapping[str, Mapping[str, Page]]
GuestPages = Mapping[str, Mapping[str, Callable[[Call], Reply]]]


class Gate:
    def __init__(self, context: Context, responder: Responder, identify: Identify) -> None:
        self._context = context
        self._responder = responder
        self._identify = identify

    def guard(self, pages: Pages, *, admin: bool) -> Routes:
        """Administrators' pages always need a recent sign-in. Others' need one to change things."""
        return {
            path: {verb: partial(self._serve, page, admin) for verb, page in by_verb.items()}
            for path, by_verb in pages.items()
        }

    def for_guests(self, pages: GuestPages) -> Routes:
        return {
            path: {verb: partial(self._serve_anyone, page) for verb, page in by_verb.items()}
            for path, by_verb in pages.items()
        }

    def _serve(self, page: Page, admin: bool, visitor: Visitor, jar: Jar) -> Reply:
        responder, is_post = self._responder, _is_post(visitor)
        if is_post:  # before a remember-me key is spent on it, or a guest is sent to sign in
            responder.forgery.check_headers(visitor)
        identity = self._identify(visitor, jar)
        if identity.session is None or (admin and not identity.user.is_admin):
            return responder.challenge(visitor, identity)
        session, is_fresh = identity.session, identity.is_fresh(self._context.now())
        query, sent = self._read(visitor, jar)
        visit = Visit(responder, visitor, jar, query, sent, identity, session, is_fresh)
        if (admin or is_post) and not is_fresh:
            return visit.ask_to_reauthenticate(keep_form=admin and is_post)
        actor = Actor(identity.user.username, visitor.address, admin, visit.words.language)
        with (
            self._context.acting(actor),
            self._context.database.allowing(PANEL_SECONDS if admin else 0),
        ):
            return page(visit)

    def _serve_anyone(self, page: Callable[[Call], Reply], visitor: Visitor, jar: Jar) -> Reply:
        call = Call(self._responder, visitor, jar, *self._read(visitor, jar))
        with self._context.acting(Actor("", visitor.address, language=call.words.language)):
            return page(call)

    def _read(self, visitor: Visitor, jar: Jar) -> tuple[Submission, Submission]:
        """Return the query and the form. Raises Refusal."""
        sent = Submission(False, {})
        if _is_post(visitor):
            sent, is_ours = self._responder.forgery.read(visitor, jar)
            if not is_ours:
                raise Refusal(403, "FORM_EXPIRED")
        return _storable(Submission(False, forms.query(visitor))), _storable(sent)


def fresh(page: Page) -> Page:
    """Ask for a recent sign-in before a form is shown, and not once it has been filled in."""
    return lambda visit: page(visit) if visit.is_fresh else visit.ask_to_reauthenticate()


def _is_post(visitor: Visitor) -> bool:
    return bool(visitor.environ.get("REQUEST_METHOD") == "POST")


def _storable(sent: Submission) -> Submission:
    """Refuse NUL and lone surrogates, which databases and encoders raise for."""
    texts = [one for pair in sent.fields.items() for one in pair if isinstance(one, str)]
    if any(char == "\0" or "\ud800" <= char <= "\udfff" for text in texts for char in text):
        raise Refusal(400, "BAD_REQUEST")
    return sent
