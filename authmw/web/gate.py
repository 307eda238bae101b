"""The one way in to pages that need a signed-in user: the account page and the control panel."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import urlencode

from authmw.core.context import Context
from authmw.core.events import Actor
from authmw.core.identify import Identifier
from authmw.core.sessions import Identity
from authmw.core.visitor import Visitor
from authmw.errors import AccountError
from authmw.model import Session, User
from authmw.web import forms
from authmw.web.cookies import Jar
from authmw.web.forms import Submission
from authmw.web.languages import Words
from authmw.web.reply import Refusal, Reply
from authmw.web.responder import Responder, is_script
from authmw.web.router import Routes

PANEL_SECONDS = 60  # its statements may touch every user

_NOTICE_PREFIX = "DONE_"
_SECRET = re.compile(r"\w*password|secret\..*", re.DOTALL)


@dataclass(frozen=True, repr=False)
class Visit:
    """A request that has passed the gate. Each form posts to the address of its own page."""

    responder: Responder
    visitor: Visitor
    jar: Jar
    identity: Identity
    session: Session
    is_fresh: bool
    query: Submission
    sent: Submission  # empty unless it is a POST

    @property
    def user(self) -> User:
        return self.identity.user

    @property
    def words(self) -> Words:
        return self.responder.words(self.visitor)

    def url(self, route: str, /, **query: object) -> str:
        """Return the path of one of our routes. Empty values are left out of its query."""
        given = urlencode({name: value for name, value in query.items() if value})
        return self.responder.urls.route(self.visitor, route) + (f"?{given}" if given else "")

    def page(self, template: str, status: int = 200, **values: Any) -> Reply:
        notice = _NOTICE_PREFIX + self.query.text("done")
        shared = {
            "user": self.user,
            "url": self.url,
            "route": self.visitor.path.removeprefix(self.responder.settings.prefix),
            "csrf_token": self.responder.forgery.token(self.identity.token),
            # Only an id of ours, so that no link can put its own words on the page.
            "notice": self.words(notice) if notice in self.words and not self.sent.fields else "",
        }
        return self.responder.page(self.visitor, status, template, wide=True, **shared | values)

    def done(self, notice: str, route: str, /, **query: object) -> Reply:
        """Go on to a page, which shows the message `DONE_<notice>`."""
        return Reply.redirect(303, self.url(route, **query, done=notice))

    def explain(self, error: AccountError) -> str:
        return self.words(error.template, **error.values)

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


class Gate:
    def __init__(self, context: Context, responder: Responder, identifier: Identifier) -> None:
        self._context = context
        self._responder = responder
        self._identifier = identifier

    def guard(self, pages: Pages, *, admin: bool) -> Routes:
        """Administrators' pages always need a recent sign-in. Others' need one to change things."""
        return {
            path: {verb: partial(self._serve, page, admin) for verb, page in by_verb.items()}
            for path, by_verb in pages.items()
        }

    def _serve(self, page: Page, admin: bool, visitor: Visitor, jar: Jar) -> Reply:
        responder, is_post = self._responder, visitor.environ.get("REQUEST_METHOD") == "POST"
        same_origin = is_post and responder.forgery.check_headers(visitor)
        identity = self._identifier.identify(visitor, jar)
        if identity.session is None or (admin and not identity.user.is_admin):
            return responder.challenge(visitor, identity)
        sent = forms.submission(visitor) if is_post else Submission(False, {})
        if is_post and not (same_origin or sent.is_json or responder.forgery.has_token(jar, sent)):
            raise Refusal(403, "FORM_EXPIRED")
        query = Submission(False, forms.query(visitor))
        session, is_fresh = identity.session, identity.is_fresh(self._context.now())
        visit = Visit(
            responder, visitor, jar, identity, session, is_fresh, _storable(query), _storable(sent)
        )
        if (admin or is_post) and not is_fresh:
            return visit.ask_to_reauthenticate(keep_form=admin and is_post)
        with (
            self._context.acting(Actor(identity.user.username, visitor.address, in_panel=admin)),
            self._context.database.allowing(PANEL_SECONDS if admin else 0),
        ):
            return page(visit)


def _storable(sent: Submission) -> Submission:
    """Refuse NUL and lone surrogates, which databases and encoders raise for."""
    texts = [one for pair in sent.fields.items() for one in pair if isinstance(one, str)]
    if any(char == "\0" or "\ud800" <= char <= "\udfff" for text in texts for char in text):
        raise Refusal(400, "BAD_REQUEST")
    return sent
