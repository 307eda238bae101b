"""Signing in and out, and asking who is signed in."""

from authmw.features.login.by_redirect import ProviderRoutes
from authmw.features.login.choices import Choices
from authmw.features.login.sign_in import SignInPage
from authmw.features.login.sign_out import SignOutPage
from authmw.features.login.whoami import Whoami
from authmw.web.responder import Responder
from authmw.web.router import Routes
from authmw.wiring import Core


def routes(core: Core, responder: Responder) -> Routes:
    whoami = Whoami(responder, core.identifier)
    choices = Choices(responder, core.sign_in, core.providers)
    by_redirect = ProviderRoutes(responder, whoami, core.providers, choices)
    login = SignInPage(responder, whoami, core.sign_in, choices, by_redirect)
    logout = SignOutPage(responder, whoami, core.providers, core.revocation)
    return {
        "/login": {"GET": login.show, "POST": login.submit},
        "/login/*": {"GET": by_redirect.begin},
        "/callback/*": {"GET": by_redirect.callback},
        "/backchannel/*": {"POST": by_redirect.backchannel},
        "/logout": {"GET": logout.show, "POST": logout.submit},
        "/me": {"GET": whoami.show},
    }
