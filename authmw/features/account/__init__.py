"""The account pages, where users manage their own devices, display name and password."""

from authmw.features.contract import Feature
from authmw.web import Registry


class AccountFeature(Feature[None]):
    name = "account"

    def register(self, web: Registry) -> None:
        from authmw.features.account.overview import Overview
        from authmw.features.account.password import PasswordPage
        from authmw.features.account.password_change import PasswordChange

        site = self.services
        change = PasswordChange(
            site.context, site.chain, site.sessions, site.throttle, site.completion
        )
        overview = Overview(site.users, site.devices, site.audit, change, web.slots["account"])
        password = PasswordPage(change, site.losses)
        routes = {
            "/account": {"GET": overview.show, "POST": overview.submit},
            "/account/password": {"GET": password.show, "POST": password.submit},
        }
        web.routes(routes, access="user")
