"""`/mfa`: the second step of a sign-in (two-factor authentication). Each factor adds a section."""

from authmw.features.contract import Feature
from authmw.features.login import login_form
from authmw.features.mfa.step import StepPage
from authmw.features.services import Services
from authmw.web import Registry


class MfaFeature(Feature[None]):
    name = "mfa"

    def register(self, web: Registry) -> None:
        step = step_page(self.services, web)
        web.routes({"/mfa": {"GET": step.pending(step.show), "POST": step.cancel}}, access="guest")


def step_page(site: Services, web: Registry) -> StepPage:
    return StepPage(site.second_step, site.authenticator, login_form(site, web), web.slots["mfa"])
