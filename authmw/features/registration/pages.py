"""`/register`: self-registration. An e-mailed link leads to choosing a name and password."""

from authmw.core.login.completion import Attempt
from authmw.core.request import Visitor
from authmw.core.sessions.one_time_tokens import Ticket
from authmw.features.contract import Kit
from authmw.features.login.email_link import LinkPage
from authmw.features.registration.rules import ROUTE, Registration
from authmw.web.cookies.jar import Jar
from authmw.web.page_request import Call, Part
from authmw.web.reply import Reply
from authmw.web.router import Routes


def routes(kit: Kit) -> Routes:
    core, settings = kit.core, kit.core.feature_settings.registration
    page = RegistrationPage(
        kit,
        Registration(
            core.context, settings, core.lineup, core.tickets, core.post, core.admission, core.reset
        ),
    )
    kit.slots.login.fillers.append(page.part)
    return page.routes()


class RegistrationPage(LinkPage[Ticket]):
    def __init__(self, kit: Kit, registration: Registration) -> None:
        super().__init__(kit, registration, ROUTE, "REGISTRATION_ASKED")
        self._registration = registration

    def part(
        self, visitor: Visitor, jar: Jar, target: str, is_reauthentication: bool
    ) -> Part | None:
        if is_reauthentication or not self._registration.is_offered:
            return None
        return Part("register_link.html", {"url": self._urls.with_next(visitor, ROUTE, target)})

    def _asking(self, call: Call, status: int, error: str = "") -> Reply:
        domains = ", ".join(self._registration.settings.allowed_domains)
        return self._form(call, "register.html", status, error=error, domains=domains)

    def _choosing(self, call: Call, link: Ticket, status: int, error: str = "") -> Reply:
        return call.page(
            "register_account.html",
            status,
            error=error,
            address=link.data["address"],
            username=call.sent.text("username"),
            min_length=call.responder.settings.password_min_length,
        )

    def _complete(self, call: Call, link: Ticket) -> Reply:
        attempt = Attempt(call.visitor, call.jar, call.sent.text("username"), call.new_password())
        outcome = self._registration.complete(link, attempt)
        if outcome is None:
            return call.done("AWAITS_APPROVAL", ROUTE)
        return self._go_on(call, outcome)
