"""What every slice is built with."""

import logging

from authmw.app.build import Core
from authmw.base.errors import Unavailable
from authmw.base.records import Account
from authmw.core.accounts.accounts import account_by_id
from authmw.core.request import RequestInfo
from authmw.features.tokens.bearer import with_tokens
from authmw.web.cookies.jar import Jar
from authmw.web.forms.replay import Replay
from authmw.web.forms.unsent import UnsentForms
from authmw.web.guard import Guard, Identify, UserRequest
from authmw.web.page_request import Slots
from authmw.web.reply import HttpError
from authmw.web.responder import Responder, SessionNotEnded

log = logging.getLogger("authmw")


class Kit:
    def __init__(self, core: Core, responder: Responder) -> None:
        self.core = core
        self.responder = responder
        self.slots = Slots()
        self.has_tokens = "tokens" in core.settings.features
        self.identify = self.with_tokens(core.authenticator.identify)
        self.replay = Replay(responder, core.submissions, core.authenticator, core.tickets)
        unsent = UnsentForms(core.encryptor)
        self.guard = Guard(core.context, responder, self.identify, self.replay, unsent)

    def with_tokens(self, by_cookies: Identify) -> Identify:
        return with_tokens(self.core.tokens, by_cookies) if self.has_tokens else by_cookies

    def sign_out(self, request: RequestInfo, jar: Jar, token: str) -> str:
        """Return the address at which to sign out of the session's provider too, if any.

        Raises SessionNotEnded. The browser loses its cookies either way.
        """
        jar.clear_notes()
        try:
            at_provider = self.core.revocation.sign_out(request, jar, token)
            self.core.second_step.cancel(request, jar)
        except Unavailable as error:
            jar.clear_session()
            jar.clear_remember()
            jar.clear_step()
            log.error("A browser was signed out, but its session could not be ended. %s", error)
            raise SessionNotEnded(str(error)) from None
        return at_provider

    def sign_out_of_app(self, request: RequestInfo, jar: Jar, token: str) -> str:
        """Return where the browser must go next, or nothing if the application may choose."""
        onward = self.sign_out(request, jar, token)
        if token and not onward and self.core.providers.only_provider():
            # A protected page would lead straight to the provider, and sign them in again.
            return self.responder.urls.route(request, "/logout")
        return onward

    def account_of(self, request: UserRequest) -> Account:
        account = account_by_id(self.core.context, request.user.user_id)
        if account is None:
            raise HttpError(404, "NO_SUCH_USER")
        return account
