"""Password reset and invitations."""

from authmw.core.mail.account_mail import RESET_ROUTE
from authmw.features.contract import Feature
from authmw.features.login import login_form
from authmw.web import Registry


class ResetFeature(Feature[None]):
    name = "reset"
    requires = ("email_change",)
    needs_base_url = needs_mail = True

    def register(self, web: Registry) -> None:
        from authmw.features.reset.pages import ResetPage
        from authmw.features.reset.rules import Reset

        site = self.services
        reset = Reset(
            site.context,
            site.sessions,
            site.one_time_tokens,
            site.account_mail,
            site.completion,
        )
        page = ResetPage(site.context, login_form(site, web), reset, site.losses)
        web.section("login", page.section)
        web.routes({RESET_ROUTE: {"GET": page.show, "POST": page.submit}}, access="guest")
