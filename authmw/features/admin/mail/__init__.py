"""The control panel's page of e-mail that is waiting or has failed."""

from authmw.features.contract import Feature
from authmw.web import Registry


class MailFeature(Feature[None]):
    name = "admin_mail"

    def register(self, web: Registry) -> None:
        if self.services.sender.mailer:
            from authmw.features.admin.mail.page import ROUTE, OutboxPage

            page = OutboxPage(self.services.mail, self.services.sender)
            web.routes({ROUTE: {"GET": page.show, "POST": page.submit}}, access="admin")
            web.panel_tab(ROUTE, "OUTBOX")
            web.section("admin_user", page.section)
