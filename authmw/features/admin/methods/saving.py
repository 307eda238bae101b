"""Saving changes to the sign-in methods, with checks for edit conflicts and admin lockout."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from authmw.config.environment import Environment
from authmw.core.loading.loader import AvailableMethod, Loader
from authmw.core.loading.method_settings import MethodSettings
from authmw.core.methods.chain import ConcurrentChange, MethodChain
from authmw.core.methods.saved_settings import Values
from authmw.features.admin.methods.access_check import AdminAccessCheck
from authmw.web import HttpError, Reply, UserRequest


def read_place(text: str) -> int | None:
    """Return a place in the order, or None for "not in use"."""
    if text and not re.fullmatch(r"[1-9][0-9]{0,3}", text):
        raise HttpError(400, "BAD_REQUEST")
    return int(text) if text else None


@dataclass(eq=False, repr=False)
class MethodSaver:
    _chain: MethodChain
    _loader: Loader
    _method_settings: MethodSettings
    _access_check: AdminAccessCheck
    _environment: Environment

    def require_current(
        self, request: UserRequest, values: Values, offer: AvailableMethod | None = None
    ) -> None:
        if request.sent.text("revision") != self._method_settings.revision(values, offer):
            raise ConcurrentChange

    def losses_by_method(self, request: UserRequest, chosen: Sequence[str]) -> dict[str, str]:
        """Return, for each method in use, a warning of what removing it would revoke."""
        if self._chain.is_fixed:
            return {}
        warning = partial(self._chain.removed.warning, request.translator)
        return {name: warning([name], {*chosen} - {name}) for name in chosen}

    def save(
        self,
        request: UserRequest,
        before: Values,
        after: Values,
        also_check: Collection[str] = (),
        carried: Mapping[str, str] | None = None,
    ) -> Reply:
        """Raises InitFailed, ConcurrentChange or ConfigError."""
        info, translator, removed = request.info, request.translator, self._chain.removed
        pending, warnings = self._method_settings.check_changed(before, after, also_check, info)
        chosen = self._loader.chosen(after)
        risks = self._access_check.risks(request, chosen, pending)
        if risks and not request.is_confirmed:
            question = "\n".join(translator(f"LOCK_OUT_{risk}") for risk in risks)
            dropped = [name for name in self._loader.chosen(before) if name not in chosen]
            losses = removed.warning(translator, dropped, chosen) if dropped else ""
            fields = carried or {}
            return request.ask_to_confirm(question, "SAVE_ANYWAY", losses, keep_form=True, **fields)
        self._chain.save(before, after)
        if warnings:
            notice = translator("DONE_METHODS_SAVED")
            return request.page("admin_method_warnings.html", notice=notice, warnings=warnings)
        return request.done("METHODS_SAVED", "/admin")

    def fixed_by(self) -> dict[str, Any]:
        """Return what a page needs to say where the choice is made, if it cannot be saved here."""
        return {
            "is_fixed": self._chain.is_fixed,
            "ini_file": self._environment.ini_file,
            "method_variables": self._environment.variables_for("method"),
        }
