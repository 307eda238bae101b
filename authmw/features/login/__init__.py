"""Signing in and out, and asking who is signed in."""

from pathlib import Path

from authmw.core.identify import Identifier
from authmw.core.providers import Providers
from authmw.core.revocation import Revocation
from authmw.core.signin import SignIn
from authmw.features.login.by_redirect import ProviderRoutes
from authmw.features.login.choices import Choices
from authmw.features.login.sign_in import SignInPage
from authmw.features.login.sign_out import SignOutPage
from authmw.features.login.whoami import Whoami
from authmw.web.responder import Responder
from authmw.web.router import Routes

TEMPLATES = Path(__file__).with_name("templates")


def routes(
    responder: Responder,
    identifier: Identifier,
    sign_in: SignIn,
    providers: Providers,
    revocation: Revocation,
) -> Routes:
    whoami, choices = Whoami(identifier), Choices(responder, sign_in, providers)
    by_redirect = ProviderRoutes(responder, whoami, providers, choices)
    login = SignInPage(responder, whoami, sign_in, choices, by_redirect)
    logout = SignOutPage(responder, whoami, providers, revocation)
    return {
        "/login": {"GET": login.show, "POST": login.submit},
        "/login/*": {"GET": by_redirect.begin},
        "/callback/*": {"GET": by_redirect.callback},
        "/backchannel/*": {"POST": by_redirect.backchannel},
        "/logout": {"GET": logout.show, "POST": logout.submit},
        "/me": {"GET": whoami.show},
    }
