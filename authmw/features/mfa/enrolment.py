"""Enrolling a second factor, with the same pages from the account page and during a sign-in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from authmw.core.login.api_tokens import ApiTokens
from authmw.core.login.completion import Attempt, Outcome
from authmw.core.login.factors import FactorOwner
from authmw.core.login.second_step import Step
from authmw.features.mfa.step import StepPage
from authmw.web import PageRequest, Registry, Reply, UserRequest, fresh


@dataclass(frozen=True, repr=False)
class Enrolling:
    request: PageRequest
    owner: FactorOwner
    back_url: str
    done_url: Callable[[], str]
    ends_tokens: bool  # for sites' own templates; ours show the fuller `losses`
    _step_page: StepPage

    def page(self, template: str, status: int = 200, **values: Any) -> Reply:
        values |= {"wide": False, "back_url": self.back_url, "ends_tokens": self.ends_tokens}
        return self.request.page(template, status, **values)

    def finish(self, outcome: Outcome, codes: list[str]) -> Reply:
        """Go on after the factor was added, by way of any new recovery codes."""
        if signed_out := self._step_page.if_signed_out(self.request, outcome):
            return signed_out
        url = self.done_url()
        return codes_page(self.request, codes, url) if codes else Reply.redirect(303, url)


Page = Callable[[Enrolling], Reply]


def codes_page(request: PageRequest, codes: list[str], onward_url: str) -> Reply:
    return request.page("totp_codes.html", wide=False, codes=codes, onward_url=onward_url)


def owner_of(request: UserRequest) -> FactorOwner:
    username, remembered = request.user.username, request.session.key_id is not None
    attempt = Attempt(request.info, request.jar, username, remember=remembered, renews=True)
    return FactorOwner(request.account(), attempt, request.session)


def add_enrolment(
    web: Registry,
    step_page: StepPage,
    tokens: ApiTokens,
    own_page: str,
    in_step: str,
    verbs: Mapping[str, Page],
) -> None:
    """Serve the same pages at `<own_page>/new` and at `<in_step>/new`."""

    def enrolling(
        request: PageRequest, owner: FactorOwner, back_url: str, done_url: Callable[[], str]
    ) -> Enrolling:
        ends_tokens = not owner.proof.factor and any(tokens.live(owner.account.user_id))
        return Enrolling(request, owner, back_url, done_url, ends_tokens, step_page)

    def signed_in(page: Page) -> Callable[[UserRequest], Reply]:
        def serve(request: UserRequest) -> Reply:
            done_url = partial(request.url_with_notice, "FACTOR_ADDED", own_page)
            return page(enrolling(request, owner_of(request), request.url("/account"), done_url))

        return fresh(serve)

    def signing_in(page: Page) -> Callable[[PageRequest], Reply]:
        def serve(request: PageRequest, step: Step) -> Reply:
            if step.kinds:
                return Reply.redirect(303, request.onward("/mfa"))
            owner = FactorOwner(step.account, step.attempt, step)
            return page(enrolling(request, owner, request.onward("/mfa"), lambda: request.target))

        return step_page.pending(serve)

    own = {f"{own_page}/new": {verb: signed_in(page) for verb, page in verbs.items()}}
    step = {f"{in_step}/new": {verb: signing_in(page) for verb, page in verbs.items()}}
    web.routes(own, access="user")
    web.routes(step, access="guest")
