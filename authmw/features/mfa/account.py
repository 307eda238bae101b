"""What the account's pages share for every kind of factor: recovery codes, and removal."""

from collections.abc import Callable
from dataclasses import dataclass

from authmw.base.errors import AccountError
from authmw.base.records import Factor, kinds_among
from authmw.core.login.factors import Factors
from authmw.core.sessions.losses import Loss, Losses
from authmw.features.mfa.enrolment import codes_page, owner_of
from authmw.features.mfa.recovery import NO_FACTOR, RecoveryCodes, usable_codes
from authmw.features.mfa.step import StepPage
from authmw.web import Reply, Section, UserRequest


@dataclass(eq=False, repr=False)
class RecoveryPage:
    _codes: RecoveryCodes
    _factors: Factors
    _step_page: StepPage

    def section(self, request: UserRequest) -> Section | None:
        held = self._factors.of_user(request.user_id)
        given = {"codes_left": len(usable_codes(held))}
        return Section("recovery_summary.html", given) if kinds_among(held) else None

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        part = self.section(request)
        error = error if part else request.translator(NO_FACTOR)
        return request.page("recovery.html", status, error=error, part=part)

    def submit(self, request: UserRequest) -> Reply:
        act = request.action({"new_codes": self.renew})
        try:
            return act(request)
        except AccountError as error:
            return self.show(request, 400, request.explain(error))

    def renew(self, request: UserRequest, done_route: str = "/account") -> Reply:
        """Raises AccountError."""
        if not request.is_confirmed and usable_codes(self._factors.of_user(request.user_id)):
            return request.ask_to_confirm("CONFIRM_NEW_CODES", "NEW_CODES")
        outcome, codes = self._codes.renew(owner_of(request))
        signed_out = self._step_page.if_signed_out(request, outcome)
        return signed_out or codes_page(request, codes, request.url(done_route))


@dataclass(eq=False, repr=False)
class Removal:
    _factors: Factors
    _step_page: StepPage
    _losses: Losses

    def submit(
        self,
        request: UserRequest,
        matches: Callable[[Factor], bool],
        question: str,
        done_route: str,
    ) -> Reply:
        """Ask, and then remove the factors that match. Raises AccountError."""
        if not request.is_confirmed:
            asked = " ".join(map(request.translator, [question, *self._of_codes(request, matches)]))
            losses = self._losses.warning(request.translator, Loss.ALL_DEVICES, request.user_id)
            return request.ask_to_confirm(asked, "REMOVE", losses)
        outcome = self._factors.remove(owner_of(request), matches)
        signed_out = self._step_page.if_signed_out(request, outcome)
        return signed_out or request.done("FACTOR_REMOVED", done_route)

    def _of_codes(self, request: UserRequest, matches: Callable[[Factor], bool]) -> list[str]:
        """Return the message, if any, that says what becomes of the recovery codes."""
        held = self._factors.of_user(request.user_id)
        remains = kinds_among(one for one in held if not matches(one))
        return ["CODES_STAY" if remains else "LAST_FACTOR_ENDS_CODES"] if usable_codes(held) else []
