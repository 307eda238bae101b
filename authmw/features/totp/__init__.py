"""Codes from an authenticator app (TOTP), as a second factor."""

from dataclasses import dataclass

from authmw.base.records import FactorKind
from authmw.features.contract import Feature
from authmw.features.mfa import recovery_codes, step_page
from authmw.features.totp.storage import TotpSecrets
from authmw.web import Registry, fresh


@dataclass(frozen=True, kw_only=True)
class TotpSettings:
    allow_drift: bool = True


class TotpFeature(Feature[TotpSettings]):
    name = "totp"
    Settings = TotpSettings
    requires = ("mfa",)
    libraries = ("pyotp", "segno")
    factor_kinds = (FactorKind.TOTP,)

    def on_start(self) -> None:
        TotpSecrets(self.services.context, self.services.encryptor).reencrypt()

    def register(self, web: Registry) -> None:
        from authmw.features.mfa.account import RecoveryPage, Removal
        from authmw.features.mfa.codes import CodeLimit
        from authmw.features.mfa.enrolment import add_enrolment
        from authmw.features.totp.pages import OWN_PAGE, Enrolment, OwnPage, step_section
        from authmw.features.totp.rules import Totp

        site = self.services
        step, codes = step_page(site, web), recovery_codes(site)
        totp = Totp(
            site.context,
            site.encryptor,
            TotpSecrets(site.context, site.encryptor),
            CodeLimit(site.chain, site.throttle),
            site.second_step,
            site.factors,
            codes,
            1 if self.settings.allow_drift else 0,
        )
        removal = Removal(site.factors, step, site.losses)
        own = OwnPage(totp, RecoveryPage(codes, site.factors, step), removal)
        web.section("mfa", step_section)
        web.section("account", own.section)
        web.routes({"/mfa/totp": step.taking("code", totp.answer)}, access="guest")
        web.routes({OWN_PAGE: {"GET": fresh(own.show), "POST": own.submit}}, access="user")
        enrolment = Enrolment(totp, site.losses)
        enrolling = {"GET": enrolment.show, "POST": enrolment.submit}
        add_enrolment(web, step, site.api_tokens, OWN_PAGE, "/mfa/totp", enrolling)
