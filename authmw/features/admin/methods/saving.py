"""What both pages do between a checked form and a saved change."""

import re
from collections.abc import Collection, Mapping

from authmw.core.document import Values
from authmw.core.lineup import Overtaken
from authmw.core.method_settings import Offer
from authmw.web.gate import Visit
from authmw.web.reply import Refusal, Reply
from authmw.wiring import Core


def read_place(text: str) -> int | None:
    """Return a place in the order, or None for "not in use"."""
    if text and not re.fullmatch(r"[1-9][0-9]{0,3}", text):
        raise Refusal(400, "BAD_REQUEST")
    return int(text) if text else None


def require_current(core: Core, visit: Visit, values: Values, offer: Offer | None = None) -> None:
    if visit.sent.text("revision") != core.method_settings.revision(values, offer):
        raise Overtaken


def save(
    core: Core,
    visit: Visit,
    before: Values,
    after: Values,
    also_vet: Collection[str] = (),
    carried: Mapping[str, str] | None = None,
) -> Reply:
    """Raises Objection, Overtaken or ConfigError."""
    pending = core.method_settings.vetted(before, after, also_vet)
    chosen = core.loader.chosen(after)
    danger = core.lockout.danger(visit.user.user_id, visit.session, visit.visitor, chosen, pending)
    if danger and not visit.is_confirmed:
        return visit.ask_to_confirm(f"LOCK_OUT_{danger}", "SAVE_ANYWAY", **carried or {})
    core.lineup.save(before, after)
    return visit.done("METHODS_SAVED", "/admin")
