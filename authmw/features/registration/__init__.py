"""`/register`: giving an address, and choosing a name and password at its link."""

from functools import partial

from authmw.core.admission import Attempt
from authmw.core.registration import ROUTE, Registration
from authmw.core.sessions import Superseded
from authmw.core.throttle import Throttled
from authmw.core.tickets import Ticket
from authmw.core.visitor import Visitor
from authmw.errors import AccountError
from authmw.features.kit import Kit
from authmw.features.login import choices_of
from authmw.web.call import Call, Part
from authmw.web.cookies import Jar
from authmw.web.outcomes import too_many_messages
from authmw.web.reply import Refusal, Reply
from authmw.web.router import Routes


def routes(kit: Kit) -> Routes:
    core, settings = kit.core, kit.core.feature_settings.registration
    page = RegistrationPage(
        kit,
        Registration(core.context, settings, core.lineup, core.tickets, core.post, core.admission),
    )
    kit.slots.login.fillers.append(page.part)
    return kit.gate.for_guests({ROUTE: {"GET": page.show, "POST": page.submit}})


class RegistrationPage:
    def __init__(self, kit: Kit, registration: Registration) -> None:
        self._registration = registration
        self._urls = kit.responder.urls
        self._choices = choices_of(kit)

    def part(
        self, visitor: Visitor, jar: Jar, target: str, is_reauthentication: bool
    ) -> Part | None:
        if is_reauthentication or not self._registration.is_offered:
            return None
        return Part("register_link.html", {"url": self._urls.route(visitor, ROUTE)})

    def show(self, call: Call) -> Reply:
        if not (token := self._token(call)):
            return self._asking(call, 200)
        ticket = self._registration.link(token)
        return self._choosing(call, ticket, 200) if ticket else self._lapsed(call)

    def submit(self, call: Call) -> Reply:
        if not (token := self._token(call)):
            return self._ask(call)
        ticket = self._registration.link(token)
        return self._choose(call, ticket) if ticket else self._lapsed(call)

    def _ask(self, call: Call) -> Reply:
        try:
            self._registration.request(call.sent.text("email"), call.visitor)
        except AccountError as error:
            return self._asking(call, 400, call.explain(error))
        except Throttled as error:
            return too_many_messages(partial(self._asking, call), call.words, error)
        return call.done("REGISTRATION_ASKED", ROUTE)

    def _choose(self, call: Call, ticket: Ticket) -> Reply:
        try:
            attempt = Attempt(
                call.visitor, call.jar, call.sent.text("username"), call.new_password()
            )
            outcome = self._registration.complete(ticket, attempt)
        except AccountError as error:
            return self._choosing(call, ticket, 400, call.explain(error))
        except Superseded:
            return self._lapsed(call)
        if outcome is None:
            return call.done("AWAITS_APPROVAL", ROUTE)
        return self._choices.after(call.visitor, call.jar, call.target, outcome)

    def _token(self, call: Call) -> str:
        if not self._registration.is_offered:
            raise Refusal(404, "NOT_FOUND")
        return call.query.text("token")

    def _lapsed(self, call: Call) -> Reply:
        return self._asking(call, 400, call.words("LINK_LAPSED"))

    def _asking(self, call: Call, status: int, error: str = "") -> Reply:
        domains = ", ".join(self._registration.settings.allowed_domains)
        email = call.sent.text("email")
        return call.page("register.html", status, error=error, email=email, domains=domains)

    def _choosing(self, call: Call, ticket: Ticket, status: int, error: str = "") -> Reply:
        return call.page(
            "register_account.html",
            status,
            error=error,
            address=ticket.data["address"],
            username=call.sent.text("username"),
            min_length=call.responder.settings.password_min_length,
        )
