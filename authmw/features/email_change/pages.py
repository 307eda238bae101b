"""`/account/email`: changing one's own e-mail address, confirmed by an e-mailed link."""

from functools import partial

from authmw.base.errors import AccountError
from authmw.base.records import Account
from authmw.core.sessions.losses import Loss
from authmw.core.sessions.transaction import Superseded
from authmw.core.throttling.throttle import Throttled
from authmw.features.contract import Kit
from authmw.features.email_change.rules import ROUTE, AddressChange
from authmw.web.guard import Visit, fresh
from authmw.web.outcomes import too_many_messages
from authmw.web.page_request import Part
from authmw.web.reply import Refusal, Reply
from authmw.web.router import Routes


def routes(kit: Kit) -> Routes:
    core, settings = kit.core, kit.core.feature_settings.registration
    page = AddressPage(
        kit,
        AddressChange(core.context, settings, core.sessions, core.tickets, core.post, core.reset),
    )
    kit.slots.account.fillers.append(page.part)
    pages = {
        "/account/email": {"GET": fresh(page.show), "POST": page.ask},
        ROUTE: {"GET": fresh(page.show_link), "POST": page.confirm},
    }
    return kit.gate.guard(pages, admin=False)


class AddressPage:
    def __init__(self, kit: Kit, change: AddressChange) -> None:
        self._kit = kit
        self._change = change

    def part(self, visit: Visit) -> Part | None:
        is_offered = self._change.is_offered(self._kit.account_of(visit))
        return Part("address_summary.html", {}) if is_offered else None

    def show(self, visit: Visit, status: int = 200, error: str = "") -> Reply:
        self._account(visit)
        email, losses = visit.sent.text("email"), self._warning(visit, Loss.ADDRESS_LINKS)
        return visit.page("address.html", status, error=error, email=email, losses=losses)

    def ask(self, visit: Visit) -> Reply:
        try:
            self._change.request(self._account(visit), visit.sent.text("email"), visit.visitor)
        except AccountError as error:
            return self.show(visit, 400, visit.explain(error))
        except Throttled as error:
            return too_many_messages(partial(self.show, visit), visit.words, error)
        return visit.done("ADDRESS_ASKED", "/account")

    def show_link(self, visit: Visit) -> Reply:
        ticket = self._change.link(visit.user.user_id, visit.query.text("token"))
        if ticket is None:
            return self._link_expired(visit)
        losses = self._warning(visit, Loss.PASSWORD_LINKS)
        return visit.page("address_confirm.html", address=ticket.data["address"], losses=losses)

    def confirm(self, visit: Visit) -> Reply:
        ticket = self._change.link(visit.user.user_id, visit.query.text("token"))
        if ticket is None:
            return self._link_expired(visit)
        try:
            self._change.complete(ticket, visit.session)
        except Superseded:
            return self._link_expired(visit)
        return visit.done("ADDRESS_CHANGED", "/account")

    def _warning(self, visit: Visit, at_stake: Loss) -> str:
        return self._kit.core.losses.warning(visit.words, at_stake, visit.user.user_id)

    def _link_expired(self, visit: Visit) -> Reply:
        return self.show(visit, 400, visit.words("ADDRESS_LINK_LAPSED"))

    def _account(self, visit: Visit) -> Account:
        account = self._kit.account_of(visit)
        if not self._change.is_offered(account):
            raise Refusal(404, "ADDRESS_NOT_HERE")
        return account
