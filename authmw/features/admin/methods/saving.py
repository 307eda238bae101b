"""Saving changes to the sign-in methods, with checks for edit conflicts and admin lockout."""

import re
from collections.abc import Collection, Mapping, Sequence

from authmw.app.build import Core
from authmw.core.loading.method_settings import Offer
from authmw.core.methods.chain import Overtaken
from authmw.core.methods.saved_settings import Values
from authmw.web.guard import Visit
from authmw.web.reply import Refusal, Reply


def read_place(text: str) -> int | None:
    """Return a place in the order, or None for "not in use"."""
    if text and not re.fullmatch(r"[1-9][0-9]{0,3}", text):
        raise Refusal(400, "BAD_REQUEST")
    return int(text) if text else None


def require_current(core: Core, visit: Visit, values: Values, offer: Offer | None = None) -> None:
    if visit.sent.text("revision") != core.method_settings.revision(values, offer):
        raise Overtaken


def losses_by_method(core: Core, visit: Visit, chosen: Sequence[str]) -> dict[str, str]:
    """Return, for each method in use, a warning of what removing it would revoke."""
    if core.lineup.is_fixed:
        return {}
    return {
        name: core.lineup.dropped.warning(visit.words, [name], {*chosen} - {name})
        for name in chosen
    }


def save(
    core: Core,
    visit: Visit,
    before: Values,
    after: Values,
    also_check: Collection[str] = (),
    carried: Mapping[str, str] | None = None,
) -> Reply:
    """Raises Objection, Overtaken or ConfigError."""
    pending, warnings = core.method_settings.vetted(before, after, also_check, visit.visitor)
    chosen = core.loader.chosen(after)
    user_id = visit.user.user_id
    dangers = core.lockout.dangers(user_id, visit.session, visit.visitor, chosen, pending)
    if dangers and not visit.is_confirmed:
        question = "\n".join(visit.words(f"LOCK_OUT_{danger}") for danger in dangers)
        dropped = [name for name in core.loader.chosen(before) if name not in chosen]
        losses = core.lineup.dropped.warning(visit.words, dropped, chosen) if dropped else ""
        return visit.ask_to_confirm(
            question, "SAVE_ANYWAY", losses, keep_form=True, **carried or {}
        )
    core.lineup.save(before, after)
    if warnings:
        notice = visit.words("DONE_METHODS_SAVED")
        return visit.page("admin_method_warnings.html", notice=notice, warnings=warnings)
    return visit.done("METHODS_SAVED", "/admin")
