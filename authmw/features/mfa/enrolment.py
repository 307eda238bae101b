"""Enrolling a second factor, with the same pages from the account page and during a sign-in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from authmw.base.model import LOGIN_SUCCESS
from authmw.core.login.completion import Attempt, Outcome
from authmw.core.login.factors import FactorOwner
from authmw.core.login.second_step import Step
from authmw.features.contract import Kit
from authmw.features.login import login_form_of
from authmw.features.mfa.step import StepPage
from authmw.web.guard import UserRequest, fresh
from authmw.web.page_request import PageRequest
from authmw.web.reply import Reply
from authmw.web.router import Routes


@dataclass(frozen=True, repr=False)
class Enrolling:
    request: PageRequest
    holder: FactorOwner
    back_url: str
    done_url: Callable[[], str]
    ends_tokens: bool  # for sites' own templates; ours show the fuller `losses`

    def page(self, template: str, status: int = 200, **values: Any) -> Reply:
        values |= {"wide": False, "back_url": self.back_url, "ends_tokens": self.ends_tokens}
        return self.request.page(template, status, **values)


Page = Callable[[Enrolling], Reply]


def holder_of(kit: Kit, request: UserRequest) -> FactorOwner:
    remembered = request.session.key_id is not None
    attempt = Attempt(
        request.info, request.jar, request.user.username, remember=remembered, renews=True
    )
    return FactorOwner(kit.account_of(request), attempt, request.session)


def refusal(kit: Kit, request: PageRequest, outcome: Outcome) -> Reply | None:
    """Return the sign-in page or the second step, if a change has left the user signed out."""
    if outcome.status is LOGIN_SUCCESS:
        return None
    return login_form_of(kit).after(request.info, request.jar, request.target, outcome)


def enrolment_routes(kit: Kit, own_page: str, in_step: str, verbs: Mapping[str, Page]) -> Routes:
    """Serve the same pages at `<own_page>/new` and at `<in_step>/new`."""

    def enrolling(
        request: PageRequest, holder: FactorOwner, back_url: str, done_url: Callable[[], str]
    ) -> Enrolling:
        ends_tokens = not holder.proof.factor and bool(kit.core.tokens.live(holder.account.user_id))
        return Enrolling(request, holder, back_url, done_url, ends_tokens)

    def signed_in(page: Page) -> Callable[[UserRequest], Reply]:
        def serve(request: UserRequest) -> Reply:
            done_url = partial(request.url_with_notice, "FACTOR_ADDED", own_page)
            return page(
                enrolling(request, holder_of(kit, request), request.url("/account"), done_url)
            )

        return fresh(serve)

    def signing_in(page: Page) -> Callable[[PageRequest], Reply]:
        def serve(request: PageRequest, step: Step) -> Reply:
            if step.kinds:
                return Reply.redirect(303, request.onward("/mfa"))
            holder = FactorOwner(step.account, step.attempt, step)
            return page(enrolling(request, holder, request.onward("/mfa"), lambda: request.target))

        return StepPage(kit).pending(serve)

    own = {f"{own_page}/new": {verb: signed_in(page) for verb, page in verbs.items()}}
    step = {f"{in_step}/new": {verb: signing_in(page) for verb, page in verbs.items()}}
    return {**kit.guard.guard(own, admin=False), **kit.guard.for_guests(step)}
