"""The base of the reset and registration pages: ask for an e-mail address, then follow a link.

A cookie keeps the `next` URL meanwhile, so that the e-mail does not reveal it.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from authmw.base.errors import AccountError
from authmw.core.login import flows
from authmw.core.login.completion import Outcome
from authmw.core.request import Visitor
from authmw.core.sessions.transaction import Superseded
from authmw.core.throttling.throttle import Throttled
from authmw.features.contract import Kit
from authmw.features.login import choices_of
from authmw.web.forms.unsent import discard_unsent_forms
from authmw.web.outcomes import too_many_messages
from authmw.web.page_request import Call
from authmw.web.reply import Refusal, Reply
from authmw.web.router import Routes

Link = TypeVar("Link")
Link_co = TypeVar("Link_co", covariant=True)


class Flow(Protocol[Link_co]):
    @property
    def is_offered(self) -> bool: ...

    def request(self, typed: str, visitor: Visitor) -> None: ...

    def link(self, token: str) -> Link_co | None: ...


class LinkPage(ABC, Generic[Link]):
    """`asked` is the id of the notice which says that an e-mail has been sent."""

    def __init__(self, kit: Kit, flow: Flow[Link], route: str, asked: str) -> None:
        self._gate = kit.gate
        self._urls = kit.responder.urls
        self._choices = choices_of(kit)
        self._now = kit.core.context.now
        self._flow = flow
        self._route = route
        self._asked = asked

    def routes(self) -> Routes:
        return self._gate.for_guests({self._route: {"GET": self._show, "POST": self._submit}})

    @abstractmethod
    def _asking(self, call: Call, status: int, error: str = "") -> Reply:
        """Render the form that asks for the e-mail address."""

    @abstractmethod
    def _choosing(self, call: Call, link: Link, status: int, error: str = "") -> Reply:
        """Render the form that the e-mailed link opens."""

    @abstractmethod
    def _complete(self, call: Call, link: Link) -> Reply:
        """Process the form that the link opened. Raises AccountError or StaleCredentials."""

    def _form(self, call: Call, template: str, status: int, **values: Any) -> Reply:
        """Render the e-mail address form. It and its sign-in link both keep the `next` URL."""
        target = self._target(call)
        values["login_url"] = self._urls.with_next(call.visitor, "/login", target)
        values["ask_url"] = self._urls.with_next(call.visitor, self._route, target)
        return call.page(template, status, email=call.sent.text("email"), **values)

    def _go_on(self, call: Call, outcome: Outcome) -> Reply:
        discard_unsent_forms(call.jar)  # one may say that the password has not been changed
        return self._choices.after(call.visitor, call.jar, self._target(call), outcome)

    def _target(self, call: Call) -> str:
        return call.responder.target(call.visitor, call.jar, call.query.text("next"))

    def _show(self, call: Call) -> Reply:
        if not (token := self._token(call)):
            return self._asking(call, 200)
        link = self._flow.link(token)
        return self._link_expired(call) if link is None else self._choosing(call, link, 200)

    def _submit(self, call: Call) -> Reply:
        if not (token := self._token(call)):
            return self._request_link(call)
        link = self._flow.link(token)
        return self._link_expired(call) if link is None else self._submit_link_form(call, link)

    def _request_link(self, call: Call) -> Reply:
        try:
            self._flow.request(call.sent.text("email"), call.visitor)
        except AccountError as error:
            return self._asking(call, 400, call.explain(error))
        except Throttled as error:
            return too_many_messages(partial(self._asking, call), call.words, error)
        flows.keep_destination(call.jar, self._target(call), self._now())
        return call.done(self._asked, self._route)

    def _submit_link_form(self, call: Call, link: Link) -> Reply:
        try:
            return self._complete(call, link)
        except AccountError as error:
            return self._choosing(call, link, 400, call.explain(error))
        except Superseded:
            return self._link_expired(call)

    def _token(self, call: Call) -> str:
        if not self._flow.is_offered:
            raise Refusal(404, "NOT_FOUND")
        return call.query.text("token")

    def _link_expired(self, call: Call) -> Reply:
        return self._asking(call, 400, call.words("LINK_LAPSED"))
