"""The registry in which features enter their routes, page sections, tabs and credentials."""

from collections.abc import Callable, Mapping
from typing import Literal, get_args

from authmw.base.errors import ConfigError
from authmw.web.credentials import CredentialReader, Credentials
from authmw.web.guard import Access, Guard
from authmw.web.logout import Logout
from authmw.web.page_request import Section, Slot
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
            if path in self.handlers:
                raise ConfigError(f"another feature has the route {path}.")
            self.access[path] = access
            self.handlers[path] = pages if access == "raw" else self.guard.protect(pages, access)

    def section(self, page: PageName, render: Callable[..., Section | None]) -> None:
        if page not in self.slots:
            raise ConfigError(f"a section goes on one of {', '.join(self.slots)}, not {page!r}.")
        self.slots[page].fillers.append(render)

    def panel_tab(self, path: str, label: str) -> None:
        """Add a link to the administrators' navigation. `label` is a message id."""
        self.responder.panel_tabs.append((path, label))

    def credential(self, scheme: str, read: CredentialReader, challenge: str = "") -> None:
        """Read one scheme of `Authorization`. A guest that is no browser gets any `challenge`."""
        if scheme.lower() in self.credentials.readers:
            raise ConfigError(f"another feature reads the Authorization scheme {scheme}.")
        self.credentials.readers[scheme.lower()] = read
        self.responder.varies_by = "Cookie, Authorization"
        if challenge:
            self.responder.challenges.append(challenge)
