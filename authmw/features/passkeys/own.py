"""Adding, renaming and removing one's own passkeys."""

from authmw.base.errors import AccountError
from authmw.base.records import FactorKind
from authmw.core.sessions.losses import Loss
from authmw.features.contract import Kit
from authmw.features.mfa.enrolling import Enrolling, holder_of, refusal
from authmw.features.passkeys.ceremonies import Rejected
from authmw.features.passkeys.rules import Passkeys
from authmw.features.passkeys.signing_in import SCRIPT
from authmw.web.browsers import browser_name
from authmw.web.forms.parsing import read_id
from authmw.web.guard import Visit
from authmw.web.page_request import Part
from authmw.web.reply import Refusal, Reply

OWN_PAGE = "/account/passkeys"


class Enrolment:
    def __init__(self, kit: Kit, passkeys: Passkeys) -> None:
        self._kit = kit
        self._passkeys = passkeys

    def show(self, enrolling: Enrolling, status: int = 200, error: str = "") -> Reply:
        call = enrolling.call
        return enrolling.page(
            "passkey_new.html",
            status,
            error=error,
            script=SCRIPT,
            losses=self._kit.core.losses.of_new_factor(
                call.words, FactorKind.PASSKEY, enrolling.holder.account.user_id
            ),
            options=self._passkeys.options_to_add(enrolling.holder.account, call.jar.form_token()),
            name=call.sent.text("name") or browser_name(call.visitor.user_agent, call.words),
        )

    def submit(self, enrolling: Enrolling) -> Reply:
        call = enrolling.call
        name, answer = call.sent.text("name"), call.sent.text("credential")
        try:
            outcome = self._passkeys.add(enrolling.holder, name, answer, call.jar.form_token())
        except AccountError as error:
            return self.show(enrolling, 400, call.explain(error))
        except Rejected as error:
            return self.show(enrolling, 400, call.words(error.message))
        return refusal(self._kit, call, outcome) or Reply.redirect(303, enrolling.done_url())


class OwnPage:
    def __init__(self, kit: Kit, passkeys: Passkeys) -> None:
        self._kit = kit
        self._passkeys = passkeys

    def part(self, visit: Visit) -> Part:
        return Part("passkey_summary.html", {"held": self._passkeys.of_user(visit.user.user_id)})

    def show(self, visit: Visit, status: int = 200, error: str = "") -> Reply:
        account = self._kit.account_of(visit)
        held = self._passkeys.of_user(account.user_id)
        rows = [(one, self._passkeys.works_alone(account, one)) for one in held]
        return visit.page("passkeys.html", status, error=error, rows=rows)

    def submit(self, visit: Visit) -> Reply:
        act = {"remove": self._remove, "rename": self._rename}.get(visit.sent.text("action"))
        factor_id = read_id(visit.sent.text("passkey"))
        if act is None or factor_id is None:
            raise Refusal(400, "BAD_REQUEST")
        try:
            return act(visit, factor_id)
        except AccountError as error:
            return self.show(visit, 400, visit.explain(error))

    def _rename(self, visit: Visit, factor_id: int) -> Reply:
        self._passkeys.rename(visit.user.user_id, factor_id, visit.sent.text("name"))
        return visit.done("PASSKEY_RENAMED", OWN_PAGE)

    def _remove(self, visit: Visit, factor_id: int) -> Reply:
        if not visit.is_confirmed:
            losses = self._kit.core.losses.warning(
                visit.words, Loss.ALL_DEVICES, visit.user.user_id
            )
            return visit.ask_to_confirm("CONFIRM_REMOVE_PASSKEY", "REMOVE", losses)
        outcome = self._passkeys.remove(holder_of(self._kit, visit), factor_id)
        return refusal(self._kit, visit, outcome) or visit.done("FACTOR_REMOVED", OWN_PAGE)
