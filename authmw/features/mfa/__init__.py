"""What all second factors share: the second step of a sign-in at `/mfa`, and recovery codes."""

from authmw.features.contract import Feature
from authmw.features.login import login_form
from authmw.features.mfa.codes import CodeLimit
from authmw.features.mfa.recovery import RecoveryCodes
from authmw.features.mfa.step import StepPage
from authmw.features.services import Services
from authmw.web import Registry, fresh


class MfaFeature(Feature[None]):
    name = "mfa"

    def register(self, web: Registry) -> None:
        from authmw.features.mfa.account import RecoveryPage

        site = self.services
        step, codes = step_page(site, web), recovery_codes(site)
        own = RecoveryPage(codes, site.factors, step)
        web.section("account", own.section)
        web.routes({"/mfa": {"GET": step.pending(step.show), "POST": step.cancel}}, access="guest")
        web.routes({"/mfa/recovery": step.taking("code", codes.answer)}, access="guest")
        managing = {"GET": fresh(own.show), "POST": own.submit}
        web.routes({"/account/recovery": managing}, access="user")


def step_page(site: Services, web: Registry) -> StepPage:
    form, kinds = login_form(site, web), site.context.factor_kinds
    return StepPage(site.second_step, site.authenticator, form, web.slots["mfa"], kinds)


def recovery_codes(site: Services) -> RecoveryCodes:
    limit = CodeLimit(site.chain, site.throttle)
    return RecoveryCodes(site.context, limit, site.second_step, site.factors)
