"""`/account/email`: changing one's own e-mail address, confirmed by an e-mailed link."""

from functools import partial

from authmw.base.errors import AccountError
from authmw.base.records import Account
from authmw.core.sessions.losses import Loss, Losses
from authmw.core.sessions.transaction import StaleCredentials
from authmw.core.throttling.throttle import Throttled
from authmw.features.email_change.rules import EmailChange
from authmw.web import HttpError, Reply, Section, UserRequest
from authmw.web.outcomes import too_many_messages


class EmailChangePage:
    def __init__(self, change: EmailChange, losses: Losses) -> None:
        self._change = change
        self._losses = losses

    def section(self, request: UserRequest) -> Section | None:
        is_offered = self._change.is_offered(request.account())
        return Section("address_summary.html", {}) if is_offered else None

    def show(self, request: UserRequest, status: int = 200, error: str = "") -> Reply:
        self._account(request)
        email, losses = request.sent.text("email"), self._warning(request, Loss.ADDRESS_LINKS)
        return request.page("address.html", status, error=error, email=email, losses=losses)

    def ask(self, request: UserRequest) -> Reply:
        try:
            self._change.request(self._account(request), request.sent.text("email"), request.info)
        except AccountError as error:
            return self.show(request, 400, request.explain(error))
        except Throttled as error:
            return too_many_messages(partial(self.show, request), request.translator, error)
        return request.done("ADDRESS_ASKED", "/account")

    def show_link(self, request: UserRequest) -> Reply:
        link = self._change.link(request.user_id, request.query.text("token"))
        if link is None:
            return self._link_expired(request)
        losses = self._warning(request, Loss.PASSWORD_LINKS)
        return request.page("address_confirm.html", address=link.data["address"], losses=losses)

    def confirm(self, request: UserRequest) -> Reply:
        link = self._change.link(request.user_id, request.query.text("token"))
        if link is None:
            return self._link_expired(request)
        try:
            self._change.complete(link, request.session)
        except StaleCredentials:
            return self._link_expired(request)
        return request.done("ADDRESS_CHANGED", "/account")

    def _warning(self, request: UserRequest, at_stake: Loss) -> str:
        return self._losses.warning(request.translator, at_stake, request.user_id)

    def _link_expired(self, request: UserRequest) -> Reply:
        return self.show(request, 400, request.translator("ADDRESS_LINK_LAPSED"))

    def _account(self, request: UserRequest) -> Account:
        account = request.account()
        if not self._change.is_offered(account):
            raise HttpError(404, "ADDRESS_NOT_HERE")
        return account
