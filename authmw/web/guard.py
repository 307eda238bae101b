"""The guard for account, admin and feature pages: it checks sign-in, rights and CSRF."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeVar

from authmw.base.errors import ConfigError
from authmw.base.model import User
from authmw.base.records import Account, Session
from authmw.core.accounts.accounts import account_by_id
from authmw.core.context import Context
from authmw.core.cookies import Jar
from authmw.core.events import Actor
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Identity
from authmw.web.clients import is_script
from authmw.web.credentials import Identify
from authmw.web.forms import parsing
from authmw.web.forms.csrf import CsrfToken
from authmw.web.forms.parsing import Submission
from authmw.web.forms.replay import Audience, Replay
from authmw.web.forms.unsent import UnsentForms
from authmw.web.page_request import PageRequest
from authmw.web.reply import HttpError, Reply
from authmw.web.responder import Responder
from authmw.web.router import Handler

T = TypeVar("T")

PANEL_SECONDS = 60  # the time limit for the control panel's SQL, which may touch every user

_IS_OLD = "is_old_form"  # marks a saved form that may have been processed already
_SECRET_FIELD = re.compile(r"\w*password|secret\..*|code|credential", re.DOTALL)


@dataclass(frozen=True, repr=False)
class UserRequest(PageRequest):
    """A signed-in user's request. Each form posts to the URL of its own page."""

    identity: Identity
    session: Session
    is_fresh: bool
    _find_account: Callable[[int], Account | None]
    is_resumed: bool = False  # a GET, for which `sent` is the form that a sign-in interrupted

    @property
    def user(self) -> User:
        return self.identity.user

    def account(self) -> Account:
        """Read the user's account from the database."""
        if account := self._find_account(self.user.user_id):
            return account
        raise HttpError(404, "NO_SUCH_USER")

    def page(self, template: str, status: int = 200, **values: Any) -> Reply:
        if self.is_resumed and not values.get("error"):
            message = "OLD_FORM" if self.sent.flag(_IS_OLD) else "FORM_NOT_SENT"
            values["error"] = self.translator(message)
        return super().page(template, status, **{"user": self.user, "wide": True, **values})

    def _cookie_token(self) -> str:
        return self.identity.token

    @property
    def is_confirmed(self) -> bool:
        return self.sent.flag("confirmed") and not self.is_cancelled

    @property
    def is_cancelled(self) -> bool:
        return self.sent.flag("cancelled")

    def action(self, choices: Mapping[str, T]) -> T:
        """Return the choice that the form's `action` field names, or answer 400."""
        if (name := self.sent.text("action")) not in choices:
            raise HttpError(400, "BAD_REQUEST")
        return choices[name]

    def ask_to_confirm(
        self, message: str, button: str, losses: str = "", *, keep_form: bool = False, **more: str
    ) -> Reply:
        """Offer to send the same form again, after which `is_confirmed` is true.

        With `keep_form`, Cancel sends it too. The page must then check `is_cancelled` before it
        acts, and show the form as it was typed.
        """
        more["confirmed"] = "1"
        return self._send_again(409, message, button, more, losses=losses, keep_form=keep_form)

    def ask_to_reauthenticate(self, *, keep_form: bool = False) -> Reply:
        if not keep_form or is_script(self.info):
            return self.responder.reauthenticate(self.info, self.identity)
        # The session's token is about to change, and the form cookie's is not.
        token = self.responder.csrf.token(self.jar.form_token(), self.user_id)
        url = self.responder.urls.reauthentication(self.info)
        return self.offer_to_send_again(403, "CONFIRM_IN_NEW_TAB", csrf_token=token, reauth_url=url)

    def offer_to_send_again(self, status: int, message: str, **values: Any) -> Reply:
        typed = (name for name, value in self.sent.fields.items() if value)
        more = {"lost_secrets": "1"} if any(map(_SECRET_FIELD.fullmatch, typed)) else {}
        return self._send_again(status, message, "SEND_AGAIN", more, **values)

    @property
    def has_lost_secrets(self) -> bool:
        """The form was saved without its secrets. Processing it would treat them as blank."""
        return self.sent.flag("lost_secrets")

    def ask_to_finish(self) -> Reply:
        """Ask to confirm an interrupted action. Someone else may have started it before sign-in."""
        button = f"FINISH_{self.sent.text('action').upper()}"
        button = button if button in self.translator else "SEND_AGAIN"
        subject = self.sent.text("about") or self.sent.text("name")
        message = "OLD_FORM" if self.sent.flag(_IS_OLD) else "ACTION_NOT_DONE"
        return self._send_again(200, message, button, {}, subject=subject)

    @property
    def fields_to_keep(self) -> dict[str, str]:
        return {
            name: value
            for name, value in self.sent.fields.items()
            if isinstance(value, str)
            and name not in ("csrf_token", _IS_OLD)
            and not _SECRET_FIELD.fullmatch(name)
        }

    def _send_again(
        self, status: int, message: str, button: str, more: Mapping[str, str], **values: Any
    ) -> Reply:
        values |= {"message": message, "button": button, "fields": {**self.fields_to_keep, **more}}
        back_url = self.responder.urls.current(self.info)
        return self.page("confirm.html", status, back_url=back_url, **values)


# All three check for CSRF. "guest" is open to anyone, and its pages get a PageRequest. The others
# get a UserRequest, and the sign-in must be recent for any POST and for all "admin" pages.
Access = Literal["guest", "user", "admin"]
Page = Callable[[UserRequest], Reply]

_AUDIENCES = {"guest": Audience.ANYONE, "user": Audience.USERS, "admin": Audience.ADMINISTRATORS}


@dataclass(eq=False, repr=False)
class Guard:
    _context: Context
    _responder: Responder
    identify: Identify
    replay: Replay
    _unsent: UnsentForms

    def protect(self, pages: Mapping[str, Page], access: Access) -> dict[str, Handler]:
        """Return the handlers for one route's pages, by HTTP method."""
        if others := sorted(pages.keys() - {"GET", "POST"}):  # they would get no CSRF check
            raise ConfigError(f"a guarded route takes GET and POST, not {others[0]}.")
        if (audience := _AUDIENCES.get(access)) is None:
            raise ConfigError(f"access is raw, guest, user or admin, not {access!r}.")
        serve = self._serve_anyone if access == "guest" else partial(self._serve, access == "admin")
        handlers: dict[str, Handler] = {verb: partial(serve, page) for verb, page in pages.items()}
        if "POST" in handlers:
            handlers["POST"] = self.replay.once(handlers["POST"], audience)
        return handlers

    def _serve(self, admin: bool, page: Page, info: RequestInfo, jar: Jar) -> Reply:
        responder, is_post = self._responder, _is_post(info)
        # Read a POST first, before a remember-me token is rotated or a guest is redirected.
        sent, csrf_ok = self._read(info, jar)
        identity, token = self.identify(info, jar), CsrfToken.of(sent)
        # Scripts are exempt: they cannot answer a confirmation page, and never reload one.
        is_old = self.replay.may_have_forgotten(token) and not is_script(info)
        old = {_IS_OLD: "1"} if is_old else {}
        if identity.session is None or (admin and not identity.user.is_admin):
            if csrf_ok and not identity.user and token.user_id:
                # Do not save the fields, since nothing proves that this user sent them.
                self._unsent.keep(info, jar, token.user_id, old)
            return responder.challenge(info, identity, needs_session=True)
        user, is_fresh = identity.user, identity.is_fresh(self._context.now())
        query, sent = _checked(info, sent, csrf_ok)
        request = UserRequest(
            responder,
            info,
            jar,
            query,
            sent,
            identity,
            identity.session,
            is_fresh,
            partial(account_by_id, self._context),
            user_id=user.user_id,
        )
        if refusal := request.refuse_another_users_form():
            return refusal
        if old and admin:
            return request.offer_to_send_again(409, "OLD_FORM")
        if old or ((admin or is_post) and not is_fresh):
            if not (admin or is_script(info)):
                self._unsent.keep(info, jar, user.user_id, request.fields_to_keep | old)
            if is_fresh:
                return Reply.redirect(302, responder.urls.current(info))
            return request.ask_to_reauthenticate(keep_form=admin and is_post)
        actor = Actor(user.username, info.address, admin, request.translator.language)
        seconds = PANEL_SECONDS if admin else 0
        with self._context.acting(actor), self._context.database.allowing(seconds):
            may_resume = is_fresh and not is_post
            return self._show_or_resume(page, request) if may_resume else page(request)

    def _show_or_resume(self, page: Page, request: UserRequest) -> Reply:
        """Show the page, with any interrupted form refilled, or ask to confirm its `action`."""
        fields = self._unsent.take(request.info, request.jar, request.user_id)
        if fields is None:
            return page(request)
        request = replace(request, sent=Submission(False, fields))
        if "action" in fields:
            return request.ask_to_finish()
        return page(replace(request, is_resumed=True))

    def _serve_anyone(self, page: Callable[..., Reply], info: RequestInfo, jar: Jar) -> Reply:
        request = PageRequest(self._responder, info, jar, *_checked(info, *self._read(info, jar)))
        with self._context.acting(Actor("", info.address, language=request.translator.language)):
            return page(request)

    def _read(self, info: RequestInfo, jar: Jar) -> tuple[Submission, bool]:
        if _is_post(info):
            return self._responder.csrf.read(info, jar)
        return Submission(False, {}), True


def fresh(page: Page) -> Page:
    """Require a recent sign-in before a form is shown, so that nobody fills it in in vain."""
    return lambda request: page(request) if request.is_fresh else request.ask_to_reauthenticate()


def _is_post(info: RequestInfo) -> bool:
    return bool(info.environ.get("REQUEST_METHOD") == "POST")


def _checked(info: RequestInfo, sent: Submission, csrf_ok: bool) -> tuple[Submission, Submission]:
    """Return the query and the form. Raises HttpError."""
    if not csrf_ok:
        raise HttpError(403, "FORM_EXPIRED")
    return _storable(Submission(False, parsing.query(info))), _storable(sent)


def _storable(sent: Submission) -> Submission:
    """Refuse NUL and lone surrogates, which databases and encoders raise for."""
    texts = [one for pair in sent.fields.items() for one in pair if isinstance(one, str)]
    if any(char == "\0" or "\ud800" <= char <= "\udfff" for text in texts for char in text):
        raise HttpError(400, "BAD_REQUEST")
    return sent
