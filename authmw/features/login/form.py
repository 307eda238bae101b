"""The sign-in page: a button for each provider, and the form if any method takes a password."""

from dataclasses import dataclass
from typing import Any

from authmw.base.model import LOCAL_METHOD
from authmw.core.login.completion import Outcome
from authmw.core.login.password import PasswordLogin
from authmw.core.login.redirect import RedirectLogin
from authmw.core.request import RequestInfo
from authmw.web import Jar, Reply, Responder, Slot
from authmw.web.clients import is_htmx
from authmw.web.outcomes import HTTP_STATUS, message_of, onward, with_retry_after


@dataclass(eq=False, repr=False)
class LoginForm:
    _responder: Responder
    _password_login: PasswordLogin
    _redirect_login: RedirectLogin
    _slot: Slot

    def page(
        self,
        info: RequestInfo,
        jar: Jar,
        target: str,
        status: int,
        *,
        error: str = "",
        only: str | None = None,
        **values: Any,
    ) -> Reply:
        """`error` is a message or its id. `only` is the method to re-authenticate with."""
        responder = self._responder
        if is_htmx(info):  # it would put the form inside one of the application's pages
            flag = "reauth" if only is not None or values.get("reauth") else ""
            url = responder.urls.with_next(info, "/login", target, flag)
            return responder.ask_to_sign_in(info, url, error or "LOGIN_REQUIRED")
        takes_password = any(only in (None, one.name) for one in self._password_login.methods())
        buttons = [
            {
                "name": name,
                "label": method.options.label,
                "url": responder.urls.with_next(info, f"/login/{name}", target),
            }
            for name, method in self._redirect_login.with_hook("begin").items()
            if only in (None, name)
        ]
        # Omit the random part, so that an unknown name and a wrong password get identical pages.
        token = responder.csrf.token(jar.form_token(), unique=not error) if takes_password else ""
        takes_local = only in (None, LOCAL_METHOD)
        values = {"reauth": only is not None, **values}
        return responder.page(
            info,
            status,
            "login.html",
            error=responder.translator(info)(error),
            next=target,
            is_own_address=info.path == f"{responder.settings.prefix}/login",
            providers=buttons,
            takes_password=takes_password,
            takes_email=self._password_login.takes_email and takes_local,
            takes_local=takes_local,
            csrf_token=token,
            may_remember=bool(responder.settings.remember_for),
            **self._slot.values(info, jar, target, values["reauth"]),
            **values,
        )

    def after(self, info: RequestInfo, jar: Jar, target: str, outcome: Outcome) -> Reply:
        """Redirect after a successful sign-in, or show the sign-in page with the error."""
        if reply := onward(self._responder, info, outcome, target):
            return reply
        error = message_of(outcome, self._responder.translator(info))
        page = self.page(info, jar, target, HTTP_STATUS[outcome.status], error=error)
        return with_retry_after(page, outcome)
