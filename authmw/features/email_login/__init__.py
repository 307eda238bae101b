"""Signing in by an e-mailed link. It uses only the public contract, as another package would."""

from datetime import timedelta

from authmw.features import Feature, Registry

from .pages import ROUTE, EmailLoginPage

LIFETIME = timedelta(minutes=15)


class EmailLoginFeature(Feature[None]):
    name = "email_login"
    needs_base_url = needs_mail = signs_in_by_link = True

    def register(self, web: Registry) -> None:
        page = EmailLoginPage(self.links(ROUTE, mail="EMAIL_LOGIN", lifetime=LIFETIME))
        web.routes({ROUTE: {"GET": page.show, "POST": page.submit}}, access="guest")
        web.login_section(page.offer)
        web.account_section(page.summary)
