"""`Plugin`, the base class of sign-in methods (authentication backends), and its hooks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from webob import Request

from authmw.base.model import Flow, LoginResult, Profile, SessionRow

if TYPE_CHECKING:
    from authmw.core.accounts.users import Users
    from authmw.core.loading.site import Site


class Plugin(ABC):
    """A sign-in method. Only `login` must be written, and any hook may leave out `request`.

    One instance serves all threads, so it must keep no state about the current request. The
    middleware sets `name`, `settings`, `users` and `site` before it calls any hook.
    """

    Settings: ClassVar[type | None] = None
    """A dataclass of the `<name>.*` settings. `settings` is an instance of it."""

    takes_password: bool = True
    """If false, `login` is never called, and this method does not need the password form."""

    links_by_name: bool = True
    """False if users choose their own names. An account is then linked by external id alone."""

    notices_removal: bool = False
    """True if `validate_session` checks that the user still exists in the method's source.

    Only then may a passkey sign them in by itself. Otherwise it is only a second factor.
    """

    label: str = ""
    """The name on the button of a method that signs in by redirect. `<name>.label` overrides it."""

    locale_dir: Path | None = None
    """A folder of gettext catalogues, for this plugin's own message ids and help texts."""

    name: str
    settings: Any
    users: Users
    site: Site

    def prepare(self) -> None:  # noqa: B027
        """Get ready at start-up, without the network. Raise ConfigError to refuse to start."""

    def init(self) -> str | Warning | Literal[False] | None:
        """Test the settings. Return nothing, or a message that says which one to correct.

        If you cannot tell, return `Warning(message)`: it is shown, and the settings are saved.
        Called when an administrator selects the method, by `authmw check`, and to see whether the
        method is down. It is not called at start-up.
        """
        return None

    @abstractmethod
    def login(
        self, username: str, password: str, request: Request | None
    ) -> LoginResult | Mapping[str, Any]:
        """Check a username and password, neither of which is empty. Raise to report an outage."""

    def autologin(self, request: Request) -> Profile | Mapping[str, Any] | None:
        """Recognise a visitor who has no session. Return a profile, a user row or nothing."""
        return None

    def validate_session(
        self, user_row: SessionRow, request: Request | None
    ) -> bool | Profile | Mapping[str, Any]:
        """Say, on every request, whether a session that this method opened is still valid.

        False ends it. A profile counts as true, and updates the account. If you cannot tell, raise:
        the visitor gets 503 and keeps the session.
        """
        return True

    def logout(  # noqa: B027
        self, user_row: SessionRow, new_session: bool, request: Request | None
    ) -> None:
        """Called after a session of this method has been ended, but not when one simply expires.

        `new_session` is true when the browser continues as a guest, and false when the session
        was revoked or replaced.
        """

    # The hooks below are not among phpBB's five. Each is called only if a plugin overrides it.

    def plain_name(self, username: str) -> str:
        """Normalise a username, so that all its spellings share one rate limit."""
        return username

    def begin(self, flow: Flow, request: Request) -> str:
        """Return the provider's URL to send the browser to. Raise to report an outage."""
        raise NotImplementedError

    def callback(
        self, flow: Flow, query: Mapping[str, str], request: Request
    ) -> LoginResult | Mapping[str, Any]:
        """Verify the provider's response. `state` has been checked; all else is untrusted input."""
        raise NotImplementedError

    def logout_redirect(
        self, user_row: SessionRow, return_url: str, request: Request
    ) -> str | None:
        """Return where a browser that has just signed out goes, to sign out there too.

        `return_url` is the site's "signed out" page, or empty if there is no `base_url`.
        """
        return None

    def backchannel(self, fields: Mapping[str, str], request: Request) -> bool:
        """Handle a POST to `/backchannel/<name>`, which anyone can send. Say if it was valid."""
        return False
