"""Signing a browser out, for the sign-out page and for the application's own call."""

from dataclasses import dataclass

from authmw.base.errors import Unavailable
from authmw.base.logs import log
from authmw.core.cookies import Jar
from authmw.core.login.redirect import RedirectLogin
from authmw.core.login.second_step import SecondStep
from authmw.core.request import RequestInfo
from authmw.core.sessions.revocation import Revocation
from authmw.web.responder import SessionNotEnded
from authmw.web.urls import Urls


@dataclass(eq=False, repr=False)
class Logout:
    _revocation: Revocation
    _second_step: SecondStep
    _redirect_login: RedirectLogin
    _urls: Urls

    def sign_out(self, info: RequestInfo, jar: Jar, token: str) -> str:
        """Return the address at which to sign out of the session's provider too, if any.

        Raises SessionNotEnded. The browser loses its cookies either way.
        """
        jar.clear_notes()
        try:
            at_provider = self._revocation.sign_out(info, jar, token)
            self._second_step.cancel(info, jar)
        except Unavailable as error:
            jar.clear_session()
            jar.clear_remember()
            jar.clear_step()
            log.error("A browser was signed out, but its session could not be ended. %s", error)
            raise SessionNotEnded(str(error)) from None
        return at_provider

    def sign_out_of_app(self, info: RequestInfo, jar: Jar, token: str) -> str:
        """Return where the browser must go next, or nothing if the application may choose."""
        onward = self.sign_out(info, jar, token)
        if token and not onward and self._redirect_login.only_provider():
            # A protected page would lead straight to the provider, and sign them in again.
            return self._urls.route(info, "/logout")
        return onward
