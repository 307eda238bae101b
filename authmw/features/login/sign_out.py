"""`/logout`: the sign-out page and its form."""

from contextlib import suppress
from typing import Any

from authmw.base.errors import Unavailable
from authmw.base.model import GUEST, User
from authmw.base.records import Origin
from authmw.core.login.redirect import Providers
from authmw.core.request import Visitor
from authmw.core.sessions.remember import Keys
from authmw.core.sessions.sessions import Sessions
from authmw.features.login.whoami import Whoami
from authmw.web.auth import SignOut
from authmw.web.cookies.jar import Jar
from authmw.web.forms import parsing
from authmw.web.forms.csrf import CsrfToken
from authmw.web.reply import Reply
from authmw.web.responder import Responder


class SignOutPage:
    def __init__(
        self,
        responder: Responder,
        whoami: Whoami,
        providers: Providers,
        sessions: Sessions,
        keys: Keys,
        sign_out: SignOut,
    ) -> None:
        self._responder = responder
        self._urls = responder.urls
        self._whoami = whoami
        self._providers = providers
        self._sessions = sessions
        self._keys = keys
        self._sign_out = sign_out

    def show(self, visitor: Visitor, jar: Jar) -> Reply:
        identity = self._whoami.if_known(visitor, jar)
        if identity and not identity.user:
            return self._responder.page(visitor, 200, "signed_out.html")
        target = parsing.query(visitor).get("next", "")
        session = identity and identity.session
        automatic = bool(session and session.origin == Origin.AUTOLOGIN)
        user = identity and identity.user
        return self._form(visitor, jar, target, 200, user=user, automatic=automatic)

    def submit(self, visitor: Visitor, jar: Jar) -> Reply:
        sent, csrf_ok = self._responder.forgery.read(visitor, jar)
        target = sent.text("next") or parsing.query(visitor).get("next", "")
        if not csrf_ok:
            error = self._responder.words(visitor)("FORM_EXPIRED")
            return self._form(visitor, jar, target, 403, error=error)
        if user := self._other_user(CsrfToken.of(sent), jar):
            error = self._responder.words(visitor)("OTHER_USERS_FORM")
            return self._form(visitor, jar, target, 403, error=error, user=user)
        provider_url = self._sign_out(visitor, jar, "")
        if sent.is_json:
            return Reply.json(200, {"user": GUEST.as_dict(), "redirect_to": provider_url or None})
        # A protected target would lead straight to a sole provider, and sign them in again.
        onward = "" if self._providers.sole() else self._urls.safe_next(visitor, target)
        return Reply.redirect(303, provider_url or onward or self._urls.route(visitor, "/logout"))

    def _other_user(self, token: CsrfToken, jar: Jar) -> User | None:
        """Return who is signed in, if the button was shown to someone else."""
        if not token.user_id:
            return None
        with suppress(Unavailable):
            account = self._sessions.owner_of(jar.session_tokens())
            account = account or self._keys.owner_of(jar.key_issues())
            if account and token.is_for_another(account.user_id):
                return account.as_user(self._responder.settings.admin_group)
        return None

    def _form(self, visitor: Visitor, jar: Jar, target: str, status: int, **values: Any) -> Reply:
        user = values.get("user")
        return self._responder.page(
            visitor,
            status,
            "logout.html",
            next=self._urls.safe_next(visitor, target),
            csrf_token=self._responder.forgery.token(jar.form_token(), user.user_id if user else 0),
            **values,
        )
