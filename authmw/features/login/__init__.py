"""Signing in and out, and asking who is signed in."""

from pathlib import Path

from authmw.core.identify import Identifier
from authmw.core.revocation import Revocation
from authmw.core.signin import SignIn
from authmw.features.login.sign_in import SignInPage
from authmw.features.login.sign_out import SignOutPage
from authmw.features.login.whoami import Whoami
from authmw.web.responder import Responder
from authmw.web.router import Routes

TEMPLATES = Path(__file__).with_name("templates")


def routes(
    responder: Responder, identifier: Identifier, sign_in: SignIn, revocation: Revocation
) -> Routes:
    whoami = Whoami(identifier)
    login = SignInPage(responder, whoami, sign_in)
    logout = SignOutPage(responder, whoami, revocation)
    return {
        "/login": {"GET": login.show, "POST": login.submit},
        "/logout": {"GET": logout.show, "POST": logout.submit},
        "/me": {"GET": whoami.show},
    }
