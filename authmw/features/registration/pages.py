"""`/register`: self-registration. An e-mailed link leads to choosing a name and password."""

from authmw.core.context import Context
from authmw.core.login.completion import Attempt
from authmw.core.request import RequestInfo
from authmw.core.sessions.one_time_tokens import OneTimeToken
from authmw.features.login.email_link import LinkPage
from authmw.features.login.form import LoginForm
from authmw.features.registration.rules import ROUTE, Registration
from authmw.web import Jar, PageRequest, Reply, Section


class RegistrationPage(LinkPage[OneTimeToken]):
    def __init__(self, context: Context, form: LoginForm, registration: Registration) -> None:
        super().__init__(context, form, registration, ROUTE, "REGISTRATION_ASKED")
        self._registration = registration

    def section(self, info: RequestInfo, jar: Jar, target: str, reauth: bool) -> Section | None:
        if reauth or not self._registration.is_offered:
            return None
        return Section("register_link.html", {"url": self._urls.with_next(info, ROUTE, target)})

    def _asking(self, request: PageRequest, status: int, error: str = "") -> Reply:
        domains = ", ".join(self._registration.settings.allowed_domains)
        return self._form(request, "register.html", status, error=error, domains=domains)

    def _choosing(
        self, request: PageRequest, link: OneTimeToken, status: int, error: str = ""
    ) -> Reply:
        return request.page(
            "register_account.html",
            status,
            error=error,
            address=link.data["address"],
            username=request.sent.text("username"),
            display_name=request.sent.text("display_name"),
        )

    def _complete(self, request: PageRequest, link: OneTimeToken) -> Reply:
        username, password = request.sent.text("username"), request.new_password()
        attempt = Attempt(request.info, request.jar, username, password)
        outcome = self._registration.complete(link, attempt, request.sent.text("display_name"))
        if outcome is None:
            return request.done("AWAITS_APPROVAL", ROUTE)
        return self._go_on(request, outcome)
