"""The routes for signing in and out (login and logout), and `/me`."""

from authmw.features.contract import Kit
from authmw.features.login.form import LoginForm
from authmw.features.login.redirect import ProviderRoutes
from authmw.features.login.sign_in import SignInPage
from authmw.features.login.sign_out import SignOutPage
from authmw.features.login.whoami import Whoami
from authmw.web.router import Routes


def login_form_of(kit: Kit) -> LoginForm:
    return LoginForm(kit.responder, kit.core.sign_in, kit.core.providers, kit.slots.login)


def routes(kit: Kit) -> Routes:
    core, responder, login_form = kit.core, kit.responder, login_form_of(kit)
    whoami = Whoami(responder, core.authenticator, kit.identify)
    by_redirect = ProviderRoutes(responder, whoami, core.providers, login_form)
    login = SignInPage(responder, whoami, core.sign_in, core.second_step, login_form, by_redirect)
    logout = SignOutPage(responder, whoami, core.providers, core.sessions, core.keys, kit.sign_out)
    return {
        "/login": {"GET": login.show, "POST": kit.replay.once(login.submit)},
        "/login/*": {"GET": by_redirect.begin},
        "/callback/*": {"GET": by_redirect.callback},
        "/backchannel/*": {"POST": by_redirect.backchannel},
        "/logout": {"GET": logout.show, "POST": kit.replay.once(logout.submit)},
        "/me": {"GET": whoami.show},
    }
