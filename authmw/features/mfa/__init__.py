"""`/mfa`: the second step of a sign-in (two-factor authentication). Each factor adds a section."""

from authmw.features.contract import Kit
from authmw.features.mfa.step import StepPage
from authmw.web.router import Routes


def routes(kit: Kit) -> Routes:
    step = StepPage(kit)
    return kit.guard.for_guests({"/mfa": {"GET": step.pending(step.show), "POST": step.cancel}})
