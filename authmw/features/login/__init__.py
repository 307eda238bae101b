"""The routes for signing in and out (login and logout), and `/me`."""

from authmw.features.contract import Feature
from authmw.features.login.form import LoginForm
from authmw.features.services import Services
from authmw.web import Registry
from authmw.web.router import Routes


class LoginFeature(Feature[None]):
    name = "login"

    def register(self, web: Registry) -> None:
        from authmw.features.login.redirect import ProviderRoutes
        from authmw.features.login.sign_in import SignInPage
        from authmw.features.login.sign_out import SignOutPage
        from authmw.features.login.whoami import Whoami

        site, responder, form = self.services, web.responder, login_form(self.services, web)
        whoami = Whoami(responder, site.authenticator, web.guard.identify)
        provider = ProviderRoutes(responder, whoami, site.redirect_login, form)
        login = SignInPage(responder, whoami, site.password_login, site.second_step, form, provider)
        logout = SignOutPage(
            responder,
            whoami,
            site.redirect_login,
            site.sessions,
            site.remember_tokens,
            web.logout,
            site.context.user_rows,
        )
        once = web.guard.replay.once
        routes: Routes = {
            "/login": {"GET": login.show, "POST": once(login.submit)},
            "/login/*": {"GET": provider.begin},
            "/callback/*": {"GET": provider.callback},
            "/backchannel/*": {"POST": provider.backchannel},
            "/logout": {"GET": logout.show, "POST": once(logout.submit)},
            "/me": {"GET": whoami.show},
        }
        web.routes(routes, access="raw")
        # A feature's exact path would win over "/login/*", and silently hide the provider.
        for name in site.redirect_login.with_hook("begin"):
            web.owners[f"/login/{name}"] = f"the method {name}"


def login_form(site: Services, web: Registry) -> LoginForm:
    return LoginForm(web.responder, site.password_login, site.redirect_login, web.slots["login"])
