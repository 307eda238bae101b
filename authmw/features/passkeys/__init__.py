"""Passkeys (WebAuthn), as a second factor and for passwordless sign-in."""

from collections.abc import Iterator
from functools import partial
from urllib.parse import urlsplit

from authmw.base.records import FactorKind
from authmw.config.settings import is_ip_address
from authmw.features.contract import Feature
from authmw.features.login import login_form
from authmw.features.mfa import recovery_codes, step_page
from authmw.web import Registry, fresh


class PasskeysFeature(Feature[None]):
    name = "passkeys"
    requires = ("mfa",)
    libraries = ("webauthn",)
    needs_base_url = True
    factor_kinds = (FactorKind.PASSKEY,)

    def problems(self) -> Iterator[str]:
        url = urlsplit(self.services.settings.base_url)
        host = url.hostname or ""
        is_secure = url.scheme == "https" or f".{host}".endswith(".localhost")
        if host and (is_ip_address(host) or not is_secure):
            yield (
                "base_url: browsers create passkeys (WebAuthn) only for an https URL with a host "
                "name, or for http://localhost."
            )

    def register(self, web: Registry) -> None:
        from authmw.features.mfa.account import Removal
        from authmw.features.mfa.enrolment import add_enrolment
        from authmw.features.passkeys.account import OWN_PAGE, Enrolment, OwnPage
        from authmw.features.passkeys.ceremonies import Ceremonies
        from authmw.features.passkeys.login import Passwordless, step_section
        from authmw.features.passkeys.rules import Passkeys

        site, step = self.services, step_page(self.services, web)
        passkeys = Passkeys(
            site.context,
            site.chain,
            Ceremonies(site.context, site.encryptor.signer("passkey"), site.one_time_tokens),
            site.sessions,
            site.validator,
            site.second_step,
            site.factors,
            recovery_codes(site),
            site.completion,
        )
        alone = Passwordless(passkeys, web.responder, login_form(site, web))
        own = OwnPage(passkeys, Removal(site.factors, step, site.losses))
        web.section("login", alone.section)
        web.section("mfa", partial(step_section, passkeys))
        web.section("account", own.section)
        web.routes({"/login/passkey": {"GET": alone.show, "POST": alone.submit}}, access="guest")
        web.routes({"/mfa/passkey": step.taking("credential", passkeys.answer)}, access="guest")
        web.routes({OWN_PAGE: {"GET": fresh(own.show), "POST": own.submit}}, access="user")
        enrolment = Enrolment(passkeys, site.losses)
        enrolling = {"GET": enrolment.show, "POST": enrolment.submit}
        add_enrolment(web, step, site.api_tokens, OWN_PAGE, "/mfa/passkey", enrolling)
