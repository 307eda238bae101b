"""TOTP: codes from an authenticator app, as a second factor."""

from authmw.features.contract import Kit
from authmw.features.mfa.enrolment import enrolment_routes
from authmw.features.mfa.step import StepPage
from authmw.features.totp.pages import OWN_PAGE, CodeForm, Enrolment, OwnPage
from authmw.features.totp.rules import Totp
from authmw.web.guard import fresh
from authmw.web.router import Routes


def routes(kit: Kit) -> Routes:
    core, step = kit.core, StepPage(kit)
    totp = Totp(
        core.context,
        core.chain,
        core.encryptor,
        core.throttle,
        core.second_step,
        core.factors,
        core.feature_settings.totp.allow_drift,
    )
    form, enrolment, own = CodeForm(totp, step), Enrolment(kit, totp), OwnPage(kit, totp)
    kit.slots.second_step.fillers.append(form.part)
    kit.slots.account.fillers.append(own.part)
    enrolling = {"GET": enrolment.show, "POST": enrolment.submit}
    return {
        **kit.guard.for_guests(
            {"/mfa/totp": {"GET": step.pending(step.show), "POST": step.pending(form.submit)}}
        ),
        **kit.guard.guard({OWN_PAGE: {"GET": fresh(own.show), "POST": own.submit}}, admin=False),
        **enrolment_routes(kit, OWN_PAGE, "/mfa/totp", enrolling),
    }
