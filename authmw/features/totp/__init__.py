"""Codes from an authenticator app (TOTP), as a second factor."""

from dataclasses import dataclass

from authmw.base.records import FactorKind
from authmw.features.contract import Feature
from authmw.features.mfa import step_page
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
        from authmw.features.mfa.enrolment import add_enrolment
        from authmw.features.totp.pages import OWN_PAGE, CodeForm, Enrolment, OwnPage
        from authmw.features.totp.rules import Totp

        site, step = self.services, step_page(self.services, web)
        totp = Totp(
            site.context,
            site.chain,
            site.encryptor,
            TotpSecrets(site.context, site.encryptor),
            site.throttle,
            site.second_step,
            site.factors,
            1 if self.settings.allow_drift else 0,
        )
        form, own = CodeForm(totp, step), OwnPage(totp, step, site.losses)
        web.section("mfa", form.section)
        web.section("account", own.section)
        answering = {"GET": step.pending(step.show), "POST": step.pending(form.submit)}
        web.routes({"/mfa/totp": answering}, access="guest")
        web.routes({OWN_PAGE: {"GET": fresh(own.show), "POST": own.submit}}, access="user")
        enrolment = Enrolment(totp, step, site.losses)
        enrolling = {"GET": enrolment.show, "POST": enrolment.submit}
        add_enrolment(web, step, site.api_tokens, OWN_PAGE, "/mfa/totp", enrolling)
