"""The registry in which features enter their routes, page sections, tabs and credentials."""

from collections.abc import Callable, Mapping
from typing import Literal, get_args

from authmw.base.errors import ConfigError
from authmw.base.model import User
from authmw.base.records import UserRows
from authmw.core.cookies import Jar
from authmw.core.request import RequestInfo
from authmw.web.credentials import CredentialReader, Credentials
from authmw.web.forms.parsing import Submission
from authmw.web.guard import Access, Guard, UserRequest
from authmw.web.logout import Logout
from authmw.web.page_request import PageRequest, Section, Slot
from authmw.web.reply import Reply
from authmw.web.responder import Responder
from authmw.web.router import Handler

PageRoutes = Mapping[str, Mapping[str, Callable[..., Reply]]]
# A section's function gets the arguments below, and returns a Section or None.
PageName = Literal[
    "login",  # RequestInfo, Jar, the URL to go to next, and whether it is a re-authentication
    "mfa",  # PageRequest, Step
    "account",  # UserRequest
    "admin_user",  # UserRequest, and the Account that is shown
]


class Registry:
    def __init__(
        self, responder: Responder, guard: Guard, logout: Logout, credentials: Credentials
    ) -> None:
        self.responder = responder
        self.guard = guard
        self.logout = logout
        self.credentials = credentials
        self.handlers: dict[str, Mapping[str, Handler]] = {}
        self.access: dict[str, Access | Literal["raw"]] = {}  # by route
        self.owners: dict[str, str] = {}  # who has each route that is taken, for error messages
        self.slots = {page: Slot() for page in get_args(PageName)}

    def routes(self, routes: PageRoutes, *, access: Access | Literal["raw"]) -> None:
        """Add pages, by path below `prefix` and then by HTTP method.

        A "raw" one gets the RequestInfo and the Jar, and must do all checks itself, CSRF included.
        """
        for path, pages in routes.items():
            if not path.startswith("/") or path.endswith("/"):
                raise ConfigError(f"{path!r} is not a path such as /account/notes.")
            if f"{path}/".startswith("/admin/") and access != "admin":
                raise ConfigError(f"{path} is in the control panel, so its access must be admin.")
            if path in self.owners:
                raise ConfigError(f"{self.owners[path]} has the route {path}.")
            self.owners[path], self.access[path] = "another feature", access
            self.handlers[path] = pages if access == "raw" else self.guard.protect(pages, access)

    def login_section(self, render: Callable[[PageRequest], Section | None]) -> None:
        """Add a section to the sign-in page. Its request has the page's `next`, and no form."""

        def with_request(info: RequestInfo, jar: Jar, target: str, _: bool) -> Section | None:
            query, sent = Submission(False, {"next": target}), Submission(False, {})
            return render(PageRequest(self.responder, info, jar, query, sent))

        self.section("login", with_request)

    def account_section(self, render: Callable[[UserRequest], Section | None]) -> None:
        self.section("account", render)

    def user_section(self, render: Callable[[UserRequest, User], Section | None]) -> None:
        """Add a section to the control panel's page of a user, whom `render` gets too."""
        settings = self.responder.settings
        rows = UserRows(settings.admin_group, settings.permission)
        self.section("admin_user", lambda request, shown: render(request, rows.of(shown)))

    def section(self, page: PageName, render: Callable[..., Section | None]) -> None:
        """Add a section whose function needs a page's private arguments."""
        if page not in self.slots:
            raise ConfigError(f"a section goes on one of {', '.join(self.slots)}, not {page!r}.")
        self.slots[page].fillers.append(render)

    def panel_tab(self, path: str, label: str) -> None:
        """Add a link to the administrators' navigation. `label` is a message id."""
        self.responder.panel_tabs.append((path, label))

    def credential(self, scheme: str, reader: CredentialReader, challenge: str = "") -> None:
        """Read one scheme of `Authorization`. A guest that is no browser gets any `challenge`."""
        if scheme.lower() in self.credentials.readers:
            raise ConfigError(f"another feature reads the Authorization scheme {scheme}.")
        self.credentials.readers[scheme.lower()] = reader
        self.responder.varies_by = "Cookie, Authorization"
        if challenge:
            self.responder.challenges.append(challenge)
