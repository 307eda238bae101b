"""Users change their own e-mail address. It comes with `reset` and `registration`."""

from authmw.features.contract import Feature
from authmw.web import Registry, fresh


class EmailChangeFeature(Feature[None]):
    name = "email_change"

    def register(self, web: Registry) -> None:
        from authmw.features.email_change.pages import EmailChangePage
        from authmw.features.email_change.rules import ROUTE, EmailChange

        site = self.services
        domains = site.feature_settings["registration"].allowed_domains
        change = EmailChange(
            site.context, domains, site.sessions, site.one_time_tokens, site.account_mail
        )
        page = EmailChangePage(change, site.losses)
        web.section("account", page.section)
        routes = {
            "/account/email": {"GET": fresh(page.show), "POST": page.ask},
            ROUTE: {"GET": fresh(page.show_link), "POST": page.confirm},
        }
        web.routes(routes, access="user")
