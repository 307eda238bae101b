"""The page that asks for a second factor, for a browser that holds a second-step token."""

from collections.abc import Callable
from dataclasses import replace

from authmw.core.login.completion import Outcome
from authmw.core.login.second_step import EXPIRED, Step
from authmw.features.contract import Kit
from authmw.features.login import choices_of
from authmw.web.outcomes import HTTP_STATUS, as_json, message_of, onward
from authmw.web.page_request import Call
from authmw.web.reply import Refusal, Reply


class StepPage:
    def __init__(self, kit: Kit) -> None:
        self._second_step = kit.core.second_step
        self._identifier = kit.core.identifier
        self._slot = kit.slots.second_step
        self._choices = choices_of(kit)

    def pending(self, page: Callable[[Call, Step], Reply]) -> Callable[[Call], Reply]:
        def serve(call: Call) -> Reply:
            step = self._second_step.pending(call.visitor, call.jar)
            if step is None:
                return self._step_expired(call)
            call = replace(call, user_id=step.account.user_id)
            return call.refuse_another_users_form() or page(call, step)

        return serve

    def show(self, call: Call, step: Step, status: int = 200, error: str = "") -> Reply:
        return call.page(
            "mfa.html",
            status,
            error=error,
            username=step.account.username,
            must_enrol=not step.kinds,
            cancel_url=call.onward("/mfa"),
            **self._slot.values(call, step),
        )

    def cancel(self, call: Call) -> Reply:
        if call.sent.is_json or "code" in call.sent.fields:
            raise Refusal(400, "CODE_GOES_ELSEWHERE")
        if step := self._second_step.pending(call.visitor, call.jar):
            own_call = replace(call, user_id=step.account.user_id)
            if refusal := own_call.refuse_another_users_form():
                return refusal
        self._second_step.cancel(call.visitor, call.jar)
        return Reply.redirect(303, call.onward("/login", "cancelled"))

    def after(self, call: Call, outcome: Outcome) -> Reply:
        """Redirect on success, or offer another attempt if the second-step token has one left."""
        if call.sent.is_json:
            return as_json(call.responder, call.visitor, outcome)
        if reply := onward(call.responder, call.visitor, outcome, call.target):
            return reply
        if step := self._second_step.pending(call.visitor, call.jar):
            status = HTTP_STATUS[outcome.status]
            return self.show(call, step, status, message_of(outcome, call.words))
        return self._choices.after(call.visitor, call.jar, call.target, outcome)

    def _step_expired(self, call: Call) -> Reply:
        # The Back button, or a form sent twice, brings someone here who is signed in already.
        if not call.sent.is_json and self._identifier.identify(call.visitor, call.jar).user:
            return Reply.redirect(303, call.target)
        return self.after(call, Outcome(EXPIRED.status, EXPIRED.error_msg))
