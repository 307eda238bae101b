"""`/reset`: password reset by an e-mailed link."""

from authmw.core.login.completion import Attempt
from authmw.core.request import Visitor
from authmw.core.sessions.losses import Loss
from authmw.features.contract import Kit
from authmw.features.login.email_link import LinkPage
from authmw.features.reset.rules import ROUTE, Link
from authmw.web.cookies.jar import Jar
from authmw.web.page_request import Call, Part
from authmw.web.reply import Reply
from authmw.web.router import Routes


def routes(kit: Kit) -> Routes:
    page = ResetPage(kit)
    kit.slots.login.fillers.append(page.part)
    return page.routes()


class ResetPage(LinkPage[Link]):
    def __init__(self, kit: Kit) -> None:
        super().__init__(kit, kit.core.reset, ROUTE, "RESET_ASKED")
        self._reset = kit.core.reset
        self._losses = kit.core.losses

    def part(
        self, visitor: Visitor, jar: Jar, target: str, is_reauthentication: bool
    ) -> Part | None:
        url = self._urls.with_next(visitor, ROUTE, target)
        return Part("reset_link.html", {"url": url}) if self._reset.is_offered else None

    def _asking(self, call: Call, status: int, error: str = "") -> Reply:
        return self._form(call, "reset.html", status, error=error)

    def _choosing(self, call: Call, link: Link, status: int, error: str = "") -> Reply:
        return call.page(
            "reset_password.html",
            status,
            error=error,
            username=link.account.username,
            losses=self._losses.warning(call.words, Loss.RESET, link.account.user_id),
            min_length=call.responder.settings.password_min_length,
        )

    def _complete(self, call: Call, link: Link) -> Reply:
        outcome = self._reset.complete(link, call.new_password(), Attempt(call.visitor, call.jar))
        return self._go_on(call, outcome)
