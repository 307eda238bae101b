"""`/reset`: password reset by an e-mailed link."""

from authmw.core.context import Context
from authmw.core.login.completion import Attempt
from authmw.core.mail.account_mail import RESET_ROUTE
from authmw.core.request import RequestInfo
from authmw.core.sessions.losses import Loss, Losses
from authmw.features.login.email_link import LinkPage
from authmw.features.login.form import LoginForm
from authmw.features.reset.rules import Link, Reset
from authmw.web import Jar, PageRequest, Reply, Section


class ResetPage(LinkPage[Link]):
    def __init__(self, context: Context, form: LoginForm, reset: Reset, losses: Losses) -> None:
        super().__init__(context, form, reset, RESET_ROUTE, "RESET_ASKED")
        self._reset = reset
        self._losses = losses

    def section(self, info: RequestInfo, jar: Jar, target: str, reauth: bool) -> Section | None:
        url = self._urls.with_next(info, RESET_ROUTE, target)
        return Section("reset_link.html", {"url": url}) if self._reset.is_offered else None

    def _asking(self, request: PageRequest, status: int, error: str = "") -> Reply:
        return self._form(request, "reset.html", status, error=error)

    def _choosing(self, request: PageRequest, link: Link, status: int, error: str = "") -> Reply:
        return request.page(
            "reset_password.html",
            status,
            error=error,
            username=link.account.username,
            losses=self._losses.warning(request.translator, Loss.RESET, link.account.user_id),
        )

    def _complete(self, request: PageRequest, link: Link) -> Reply:
        attempt = Attempt(request.info, request.jar)
        outcome = self._reset.complete(link, request.new_password(), attempt)
        return self._go_on(request, outcome)
