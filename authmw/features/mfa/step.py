"""The page that asks for a second factor, for a browser that holds a second-step token."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from authmw.base.model import LOGIN_SUCCESS
from authmw.base.records import FactorKind
from authmw.core.login.authenticator import RequestAuthenticator
from authmw.core.login.completion import Outcome
from authmw.core.login.second_step import EXPIRED, SecondStep, Step
from authmw.features.login.form import LoginForm
from authmw.features.mfa.recovery import usable_codes
from authmw.web import HttpError, PageRequest, Reply, Section, Slot
from authmw.web.outcomes import HTTP_STATUS, as_json, message_of, onward


@dataclass(eq=False, repr=False)
class StepPage:
    _second_step: SecondStep
    _authenticator: RequestAuthenticator
    _login_form: LoginForm
    _slot: Slot
    _kinds_on: tuple[str, ...]  # the second factors whose feature is on

    def pending(self, page: Callable[[PageRequest, Step], Reply]) -> Callable[[PageRequest], Reply]:
        def serve(request: PageRequest) -> Reply:
            step = self._second_step.pending(request.info, request.jar)
            if step is None:
                return self._step_expired(request)
            request = replace(request, user_id=step.account.user_id)
            return request.refuse_another_users_form() or page(request, step)

        return serve

    def taking(
        self, field: str, answer: Callable[[Step, str], Outcome]
    ) -> dict[str, Callable[[PageRequest], Reply]]:
        """Return the pages of a route at which `answer` checks one field of a form."""

        def submit(request: PageRequest, step: Step) -> Reply:
            return self.after(request, answer(step, request.sent.text(field)))

        return {"GET": self.pending(self.show), "POST": self.pending(submit)}

    def show(self, request: PageRequest, step: Step, status: int = 200, error: str = "") -> Reply:
        return request.page(
            "mfa.html",
            status,
            error=error,
            username=step.account.username,
            must_enrol=not step.kinds,
            cancel_url=request.onward("/mfa"),
            **Slot([*self._slot.fillers, self._recovery_section]).values(request, step),
        )

    def cancel(self, request: PageRequest) -> Reply:
        if request.sent.is_json or "code" in request.sent.fields:
            raise HttpError(400, "CODE_GOES_ELSEWHERE")
        if step := self._second_step.pending(request.info, request.jar):
            own_request = replace(request, user_id=step.account.user_id)
            if refusal := own_request.refuse_another_users_form():
                return refusal
        self._second_step.cancel(request.info, request.jar)
        return Reply.redirect(303, request.onward("/login", "cancelled"))

    def after(self, request: PageRequest, outcome: Outcome) -> Reply:
        """Redirect on success, or offer another attempt if the second-step token has one left."""
        if request.sent.is_json:
            return as_json(request.responder, request.info, outcome)
        if reply := onward(request.responder, request.info, outcome, request.target):
            return reply
        if step := self._second_step.pending(request.info, request.jar):
            status = HTTP_STATUS[outcome.status]
            return self.show(request, step, status, message_of(outcome, request.translator))
        return self._login_form.after(request.info, request.jar, request.target, outcome)

    def if_signed_out(self, request: PageRequest, outcome: Outcome) -> Reply | None:
        """Return the sign-in page or the second step, if a change has left the user signed out."""
        if outcome.status is LOGIN_SUCCESS:
            return None
        return self._login_form.after(request.info, request.jar, request.target, outcome)

    def _recovery_section(self, request: PageRequest, step: Step) -> Section | None:
        # An authenticator app's field takes recovery codes too.
        has_field = FactorKind.TOTP in step.kinds.intersection(self._kinds_on)
        if has_field or not usable_codes(step.factors):
            return None
        return Section("recovery_step.html", {"url": request.onward("/mfa/recovery")})

    def _step_expired(self, request: PageRequest) -> Reply:
        # The Back button, or a form sent twice, brings someone here who is signed in already.
        is_page = not request.sent.is_json
        if is_page and self._authenticator.identify(request.info, request.jar).user:
            return Reply.redirect(303, request.target)
        return self.after(request, Outcome(EXPIRED.status, EXPIRED.error_msg))
