"""Passkeys (WebAuthn), as a second factor and for passwordless sign-in."""

from authmw.features.contract import Kit
from authmw.features.mfa.enrolment import enrolment_routes
from authmw.features.mfa.step import StepPage
from authmw.features.passkeys.account import OWN_PAGE, Enrolment, OwnPage
from authmw.features.passkeys.ceremonies import Ceremonies
from authmw.features.passkeys.login import AsSecondFactor, Passwordless
from authmw.features.passkeys.rules import Passkeys
from authmw.web.guard import GuestPages, fresh
from authmw.web.router import Routes


def routes(kit: Kit) -> Routes:
    core, step = kit.core, StepPage(kit)
    passkeys = Passkeys(
        core.context,
        core.chain,
        Ceremonies(core.context, core.encryptor.signer("passkey"), core.tickets),
        core.sessions,
        core.validator,
        core.second_step,
        core.factors,
        core.completion,
    )
    alone, second = Passwordless(kit, passkeys), AsSecondFactor(passkeys, step)
    enrolment, own = Enrolment(kit, passkeys), OwnPage(kit, passkeys)
    kit.slots.login.fillers.append(alone.part)
    kit.slots.second_step.fillers.append(second.part)
    kit.slots.account.fillers.append(own.part)
    signing_in: GuestPages = {
        "/login/passkey": {"GET": alone.show, "POST": alone.submit},
        "/mfa/passkey": {"GET": step.pending(step.show), "POST": step.pending(second.submit)},
    }
    enrolling = {"GET": enrolment.show, "POST": enrolment.submit}
    return {
        **kit.guard.for_guests(signing_in),
        **kit.guard.guard({OWN_PAGE: {"GET": fresh(own.show), "POST": own.submit}}, admin=False),
        **enrolment_routes(kit, OWN_PAGE, "/mfa/passkey", enrolling),
    }
