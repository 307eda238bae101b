"""`/me`, which returns the current user, and the same look-up for `/login` and `/logout`."""

from dataclasses import dataclass

from authmw.base.errors import Unavailable
from authmw.base.logs import log
from authmw.core.login.authenticator import RequestAuthenticator
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Identity
from authmw.web import Jar, Reply, Responder
from authmw.web.credentials import Identify


@dataclass(eq=False, repr=False)
class Whoami:
    _responder: Responder
    _authenticator: RequestAuthenticator
    _identify: Identify  # which also reads the Authorization header

    def show(self, info: RequestInfo, jar: Jar) -> Reply:
        user = self._identify(info, jar).user
        if not user:
            reply = self._responder.ask_to_sign_in(info, self._responder.login_url(info))
            return self._responder.with_challenges(info, reply)
        return Reply.json(200, user.as_dict())

    def try_identify(self, info: RequestInfo, jar: Jar) -> Identity | None:
        """Return None in an outage, which must not keep anyone from signing out or in again."""
        try:
            return self._authenticator.identify(info, jar)
        except Unavailable as error:
            log.error("%s", error)
            return None

    def renew(self, info: RequestInfo, jar: Jar, identity: Identity) -> Identity:
        return self._authenticator.renew(identity, info, jar)
