"""Adding, renaming and removing one's own passkeys."""

from dataclasses import dataclass

from authmw.base.errors import AccountError
from authmw.base.records import Factor, FactorKind
from authmw.core.sessions.losses import Losses
from authmw.features.mfa.account import Removal
from authmw.features.mfa.enrolment import Enrolling
from authmw.features.passkeys.ceremonies import Rejected
from authmw.features.passkeys.login import SCRIPT
from authmw.features.passkeys.rules import Passkeys
from authmw.web import HttpError, Reply, Section, UserRequest
from authmw.web.forms.parsing import read_id
from authmw.web.pages import browser_name

OWN_PAGE = "/account/passkeys"


@dataclass(eq=False, repr=False)
class Enrolment:
    _passkeys: Passkeys
    _losses: Losses

    def show(self, enrolling: Enrolling, status: int = 200, error: str = "") -> Reply:
        request, account = enrolling.request, enrolling.owner.account
        browser = browser_name(request.info.user_agent, request.translator)
        return enrolling.page(
            "passkey_new.html",
            status,
            error=error,
            script=SCRIPT,
            losses=self._losses.of_new_factor(
                request.translator, FactorKind.PASSKEY, account.user_id
            ),
            options=self._passkeys.options_to_add(account, request.jar.form_token()),
            name=request.sent.text("name") or browser,
        )

    def submit(self, enrolling: Enrolling) -> Reply:
        request = enrolling.request
        name, answer = request.sent.text("name"), request.sent.text("credential")
        browser = request.jar.form_token()
        try:
            outcome, codes = self._passkeys.add(enrolling.owner, name, answer, browser)
        except AccountError as error:
            return self.show(enrolling, 400, request.explain(error))
        except Rejected as error:
            return self.show(enrolling, 400, request.translator(error.message))
        return enrolling.finish(outcome, codes)


@dataclass(eq=False, repr=False)
class OwnPage:
    _passkeys: Passkeys
    _removal: Removal

    def section(self, request: UserRequest) -> Section:
        return Section("passkey_summary.html", {"held": self._passkeys.of_user(request.user_id)})

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        account = request.account()
        held = self._passkeys.of_user(account.user_id)
        rows = [(one, self._passkeys.works_alone(account, one)) for one in held]
        return request.page("passkeys.html", status, error=error, rows=rows)

    def submit(self, request: UserRequest) -> Reply:
        act = request.action({"remove": self._remove, "rename": self._rename})
        factor_id = read_id(request.sent.text("passkey"))
        if factor_id is None:
            raise HttpError(400, "BAD_REQUEST")
        try:
            return act(request, factor_id)
        except AccountError as error:
            return self.show(request, 400, request.explain(error))

    def _rename(self, request: UserRequest, factor_id: int) -> Reply:
        self._passkeys.rename(request.user_id, factor_id, request.sent.text("name"))
        return request.done("PASSKEY_RENAMED", OWN_PAGE)

    def _remove(self, request: UserRequest, factor_id: int) -> Reply:
        def matches(factor: Factor) -> bool:
            return (factor.factor_id, factor.kind) == (factor_id, FactorKind.PASSKEY)

        return self._removal.submit(request, matches, "CONFIRM_REMOVE_PASSKEY", OWN_PAGE)
