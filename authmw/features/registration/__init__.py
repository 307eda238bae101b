"""Self-registration: visitors sign up for a local account."""

from dataclasses import dataclass

from authmw.base.emails import canonical_domain
from authmw.config.declared import setting
from authmw.features.contract import Feature
from authmw.features.login import login_form
from authmw.web import Registry


def _domains(domains: tuple[str, ...]) -> tuple[str, ...]:
    # An empty list, as an unset variable leaves it, must not open the site to everyone.
    if not domains or not all(map(canonical_domain, domains)):
        raise ValueError("expected domains such as example.org, each in full and without @")
    return domains


@dataclass(frozen=True, kw_only=True)
class RegistrationSettings:
    allowed_domains: tuple[str, ...] = setting((), parse=_domains)
    approval: bool = False


class RegistrationFeature(Feature[RegistrationSettings]):
    name = "registration"
    Settings = RegistrationSettings
    requires = ("email_change",)
    needs_base_url = needs_mail = True

    def register(self, web: Registry) -> None:
        from authmw.features.registration.pages import RegistrationPage
        from authmw.features.registration.rules import ROUTE, Registration

        site = self.services
        registration = Registration(
            site.context,
            self.settings,
            site.chain,
            site.one_time_tokens,
            site.mail,
            site.account_mail,
            site.completion,
        )
        page = RegistrationPage(site.context, login_form(site, web), registration)
        web.section("login", page.section)
        web.routes({ROUTE: {"GET": page.show, "POST": page.submit}}, access="guest")
