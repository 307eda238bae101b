"""The base of the reset and registration pages: ask for an e-mail address, then follow a link.

A cookie keeps the `next` URL meanwhile, so that the e-mail does not reveal it.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from authmw.base.errors import AccountError
from authmw.core.context import Context
from authmw.core.login import flows
from authmw.core.login.completion import Outcome
from authmw.core.request import RequestInfo
from authmw.core.sessions.transaction import StaleCredentials
from authmw.core.throttling.throttle import Throttled
from authmw.features.login.form import LoginForm
from authmw.web import HttpError, PageRequest, Reply
from authmw.web.forms.unsent import discard_unsent_forms
from authmw.web.outcomes import too_many_messages
from authmw.web.urls import Urls

Link = TypeVar("Link")
Link_co = TypeVar("Link_co", covariant=True)


class Flow(Protocol[Link_co]):
    @property
    def is_offered(self) -> bool: ...

    def request(self, typed: str, info: RequestInfo) -> None: ...

    def link(self, token: str) -> Link_co | None: ...


class LinkPage(ABC, Generic[Link]):
    """`asked` is the id of the notice which says that an e-mail has been sent."""

    def __init__(
        self, context: Context, login_form: LoginForm, flow: Flow[Link], route: str, asked: str
    ) -> None:
        self._now = context.now
        self._login_form = login_form
        self._urls = Urls(context.settings)
        self._flow = flow
        self._route = route
        self._asked = asked

    @abstractmethod
    def _asking(self, request: PageRequest, status: int, error: str = "") -> Reply:
        """Render the form that asks for the e-mail address."""

    @abstractmethod
    def _choosing(self, request: PageRequest, link: Link, status: int, error: str = "") -> Reply:
        """Render the form that the e-mailed link opens."""

    @abstractmethod
    def _complete(self, request: PageRequest, link: Link) -> Reply:
        """Process the form that the link opened. Raises AccountError or StaleCredentials."""

    def _form(self, request: PageRequest, template: str, status: int, **values: Any) -> Reply:
        """Render the e-mail address form. It and its sign-in link both keep the `next` URL."""
        values |= {"login_url": request.onward("/login"), "ask_url": request.onward(self._route)}
        return request.page(template, status, email=request.sent.text("email"), **values)

    def _go_on(self, request: PageRequest, outcome: Outcome) -> Reply:
        discard_unsent_forms(request.jar)  # one may say that the password has not been changed
        return self._login_form.after(request.info, request.jar, request.target, outcome)

    def show(self, request: PageRequest) -> Reply:
        if not (token := self._token(request)):
            return self._asking(request, 200)
        link = self._flow.link(token)
        return self._link_expired(request) if link is None else self._choosing(request, link, 200)

    def submit(self, request: PageRequest) -> Reply:
        if not (token := self._token(request)):
            return self._request_link(request)
        link = self._flow.link(token)
        return self._link_expired(request) if link is None else self._use_link(request, link)

    def _request_link(self, request: PageRequest) -> Reply:
        try:
            self._flow.request(request.sent.text("email"), request.info)
        except AccountError as error:
            return self._asking(request, 400, request.explain(error))
        except Throttled as error:
            return too_many_messages(partial(self._asking, request), request.translator, error)
        flows.keep_destination(request.jar, request.target, self._now())
        return request.done(self._asked, self._route)

    def _use_link(self, request: PageRequest, link: Link) -> Reply:
        try:
            return self._complete(request, link)
        except AccountError as error:
            return self._choosing(request, link, 400, request.explain(error))
        except StaleCredentials:
            return self._link_expired(request)

    def _token(self, request: PageRequest) -> str:
        if not self._flow.is_offered:
            raise HttpError(404, "NOT_FOUND")
        return request.query.text("token")

    def _link_expired(self, request: PageRequest) -> Reply:
        return self._asking(request, 400, request.translator("LINK_LAPSED"))
