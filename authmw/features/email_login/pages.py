"""`/login/email`: asking for a sign-in link, and the page that the link opens."""

from authmw import AccountError
from authmw.features import HttpError, Links, PageRequest, Reply, Section, UserRequest

ROUTE = "/login/email"


class EmailLoginPage:
    def __init__(self, links: Links) -> None:
        self._links = links

    def offer(self, request: PageRequest) -> Section | None:
        if not self._links.are_offered:
            return None
        return Section("email_login_offer.html", {"url": request.onward(ROUTE)})

    def summary(self, request: UserRequest) -> Section | None:
        is_reachable = self._links.can_reach(request.user)
        return Section("email_login_summary.html", {}) if is_reachable else None

    def show(self, request: PageRequest) -> Reply:
        if not self._is_link(request):
            return _form(request, 200)
        if user := self._links.find(request):
            return request.page("email_login_confirm.html", username=user.username)
        return _link_expired(request)

    def submit(self, request: PageRequest) -> Reply:
        if self._is_link(request):
            reply = self._links.sign_in(request, remember=request.sent.flag("remember"))
            return reply or _link_expired(request)
        try:
            self._links.send(request, request.sent.text("email"))
        except AccountError as error:
            return _form(request, 400, request.explain(error))
        return request.done("EMAIL_LOGIN_ASKED", ROUTE)

    def _is_link(self, request: PageRequest) -> bool:
        if not self._links.are_offered:
            raise HttpError(404, "NOT_FOUND")
        return bool(request.query.text("token"))


def _form(request: PageRequest, status: int, error: str = "") -> Reply:
    return request.page(
        "email_login.html",
        status,
        error=error,
        email=request.sent.text("email"),
        ask_url=request.onward(ROUTE),
        login_url=request.onward("/login"),
    )


def _link_expired(request: PageRequest) -> Reply:
    return _form(request, 400, request.translator("LINK_LAPSED"))
