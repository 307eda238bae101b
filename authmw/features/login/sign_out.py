"""`/logout`: the sign-out page and its form."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from authmw.base.errors import Unavailable
from authmw.base.model import GUEST, User
from authmw.base.records import Origin, UserRows
from authmw.core.login.redirect import RedirectLogin
from authmw.core.request import RequestInfo
from authmw.core.sessions.remember import RememberTokens
from authmw.core.sessions.sessions import Sessions
from authmw.features.login.whoami import Whoami
from authmw.web import Jar, Reply, Responder
from authmw.web.forms import parsing
from authmw.web.forms.csrf import CsrfToken
from authmw.web.logout import Logout


@dataclass(eq=False, repr=False)
class SignOutPage:
    _responder: Responder
    _whoami: Whoami
    _redirect_login: RedirectLogin
    _sessions: Sessions
    _remember_tokens: RememberTokens
    _logout: Logout
    _user_rows: UserRows

    def show(self, info: RequestInfo, jar: Jar) -> Reply:
        identity = self._whoami.try_identify(info, jar)
        if identity and not identity.user:
            return self._responder.page(info, 200, "signed_out.html")
        target = parsing.query(info).get("next", "")
        session = identity and identity.session
        automatic = bool(session and session.origin == Origin.AUTOLOGIN)
        user = identity and identity.user
        return self._form(info, jar, target, 200, user=user, automatic=automatic)

    def submit(self, info: RequestInfo, jar: Jar) -> Reply:
        sent, csrf_ok = self._responder.csrf.read(info, jar)
        target = sent.text("next") or parsing.query(info).get("next", "")
        if not csrf_ok:
            error = self._responder.translator(info)("FORM_EXPIRED")
            return self._form(info, jar, target, 403, error=error)
        if user := self._other_user(CsrfToken.of(sent), jar):
            error = self._responder.translator(info)("OTHER_USERS_FORM")
            return self._form(info, jar, target, 403, error=error, user=user)
        provider_url = self._logout.sign_out(info, jar, "")
        if sent.is_json:
            return Reply.json(200, {"user": GUEST.as_dict(), "redirect_to": provider_url or None})
        # A protected target would lead straight to a sole provider, and sign them in again.
        urls = self._responder.urls
        onward = "" if self._redirect_login.only_provider() else urls.safe_next(info, target)
        return Reply.redirect(303, provider_url or onward or urls.route(info, "/logout"))

    def _other_user(self, token: CsrfToken, jar: Jar) -> User | None:
        """Return who is signed in, if the button was shown to someone else."""
        if not token.user_id:
            return None
        with suppress(Unavailable):
            account = self._sessions.owner_of(jar.session_tokens())
            account = account or self._remember_tokens.owner_of(jar.remember_cookies())
            if account and token.is_for_another(account.user_id):
                return self._user_rows.of(account)
        return None

    def _form(self, info: RequestInfo, jar: Jar, target: str, status: int, **values: Any) -> Reply:
        user = values.get("user")
        return self._responder.page(
            info,
            status,
            "logout.html",
            next=self._responder.urls.safe_next(info, target),
            csrf_token=self._responder.csrf.token(jar.form_token(), user.user_id if user else 0),
            **values,
        )
