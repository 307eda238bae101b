"""`/reset`: asking for a link, and choosing a password at it."""

from functools import partial

from authmw.core.admission import Attempt
from authmw.core.reset import ROUTE, Link
from authmw.core.sessions import Superseded
from authmw.core.throttle import Throttled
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
    page = ResetPage(kit)
    kit.slots.login.fillers.append(page.part)
    return kit.gate.for_guests({ROUTE: {"GET": page.show, "POST": page.submit}})


class ResetPage:
    def __init__(self, kit: Kit) -> None:
        self._reset = kit.core.reset
        self._urls = kit.responder.urls
        self._choices = choices_of(kit)

    def part(
        self, visitor: Visitor, jar: Jar, target: str, is_reauthentication: bool
    ) -> Part | None:
        url = self._urls.route(visitor, ROUTE)
        return Part("reset_link.html", {"url": url}) if self._reset.is_offered else None

    def show(self, call: Call) -> Reply:
        if not (token := self._token(call)):
            return self._asking(call, 200)
        link = self._reset.link(token)
        return self._choosing(call, link, 200) if link else self._lapsed(call)

    def submit(self, call: Call) -> Reply:
        if not (token := self._token(call)):
            return self._ask(call)
        link = self._reset.link(token)
        return self._choose(call, link) if link else self._lapsed(call)

    def _ask(self, call: Call) -> Reply:
        try:
            self._reset.request(call.sent.text("email"), call.visitor)
        except AccountError as error:
            return self._asking(call, 400, call.explain(error))
        except Throttled as error:
            return too_many_messages(partial(self._asking, call), call.words, error)
        return call.done("RESET_ASKED", ROUTE)

    def _choose(self, call: Call, link: Link) -> Reply:
        try:
            attempt = Attempt(call.visitor, call.jar)
            outcome = self._reset.complete(link, call.new_password(), attempt)
        except AccountError as error:
            return self._choosing(call, link, 400, call.explain(error))
        except Superseded:
            return self._lapsed(call)
        return self._choices.after(call.visitor, call.jar, call.target, outcome)

    def _token(self, call: Call) -> str:
        if not self._reset.is_offered:
            raise Refusal(404, "NOT_FOUND")
        return call.query.text("token")

    def _lapsed(self, call: Call) -> Reply:
        return self._asking(call, 400, call.words("LINK_LAPSED"))

    def _asking(self, call: Call, status: int, error: str = "") -> Reply:
        return call.page("reset.html", status, error=error, email=call.sent.text("email"))

    def _choosing(self, call: Call, link: Link, status: int, error: str = "") -> Reply:
        return call.page(
            "reset_password.html",
            status,
            error=error,
            username=link.account.username,
            min_length=call.responder.settings.password_min_length,
        )
