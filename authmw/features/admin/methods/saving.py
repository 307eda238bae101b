"""Saving changes to the sign-in methods, with checks for edit conflicts and admin lockout."""

import re
from collections.abc import Collection, Mapping, Sequence

from authmw.app.build import Core
from authmw.core.loading.method_settings import AvailableMethod
from authmw.core.methods.chain import ConcurrentChange
from authmw.core.methods.saved_settings import Values
from authmw.web.guard import UserRequest
from authmw.web.reply import HttpError, Reply


def read_place(text: str) -> int | None:
    """Return a place in the order, or None for "not in use"."""
    if text and not re.fullmatch(r"[1-9][0-9]{0,3}", text):
        raise HttpError(400, "BAD_REQUEST")
    return int(text) if text else None


def require_current(
    core: Core, request: UserRequest, values: Values, offer: AvailableMethod | None = None
) -> None:
    if request.sent.text("revision") != core.method_settings.revision(values, offer):
        raise ConcurrentChange


def losses_by_method(core: Core, request: UserRequest, chosen: Sequence[str]) -> dict[str, str]:
    """Return, for each method in use, a warning of what removing it would revoke."""
    if core.chain.is_fixed:
        return {}
    return {
        name: core.chain.removed.warning(request.translator, [name], {*chosen} - {name})
        for name in chosen
    }


def save(
    core: Core,
    request: UserRequest,
    before: Values,
    after: Values,
    also_check: Collection[str] = (),
    carried: Mapping[str, str] | None = None,
) -> Reply:
    """Raises Objection, Overtaken or ConfigError."""
    pending, warnings = core.method_settings.check_changed(before, after, also_check, request.info)
    chosen = core.loader.chosen(after)
    user_id = request.user.user_id
    dangers = core.access_check.dangers(user_id, request.session, request.info, chosen, pending)
    if dangers and not request.is_confirmed:
        question = "\n".join(request.translator(f"LOCK_OUT_{danger}") for danger in dangers)
        dropped = [name for name in core.loader.chosen(before) if name not in chosen]
        losses = core.chain.removed.warning(request.translator, dropped, chosen) if dropped else ""
        return request.ask_to_confirm(
            question, "SAVE_ANYWAY", losses, keep_form=True, **carried or {}
        )
    core.chain.save(before, after)
    if warnings:
        notice = request.translator("DONE_METHODS_SAVED")
        return request.page("admin_method_warnings.html", notice=notice, warnings=warnings)
    return request.done("METHODS_SAVED", "/admin")
