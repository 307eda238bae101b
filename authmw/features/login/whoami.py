"""`/me`, which returns the current user, and the same look-up for `/login` and `/logout`."""

import logging

from authmw.base.errors import Unavailable
from authmw.core.login.authenticator import Identifier
from authmw.core.request import Visitor
from authmw.core.sessions.identity import Identity
from authmw.web.cookies.jar import Jar
from authmw.web.guard import Identify
from authmw.web.reply import Reply
from authmw.web.responder import Responder

log = logging.getLogger("authmw")


class Whoami:
    def __init__(self, responder: Responder, identifier: Identifier, identify: Identify) -> None:
        self._responder = responder
        self._identifier = identifier
        self._identify = identify  # which also knows API tokens

    def show(self, visitor: Visitor, jar: Jar) -> Reply:
        user = self._identify(visitor, jar).user
        if not user:
            return self._responder.ask_to_sign_in(visitor, self._responder.login_url(visitor))
        return Reply.json(200, user.as_dict())

    def if_known(self, visitor: Visitor, jar: Jar) -> Identity | None:
        """Return None in an outage, which must not keep anyone from signing out or in again."""
        try:
            return self._identifier.identify(visitor, jar)
        except Unavailable as error:
            log.error("%s", error)
            return None

    def renew(self, visitor: Visitor, jar: Jar, identity: Identity) -> Identity:
        return self._identifier.renew(identity, visitor, jar)
