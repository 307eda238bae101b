"""The plugin contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from webob import Request

from authmw.model import LoginResult, Profile, SessionRow

if TYPE_CHECKING:
    from authmw.core.accounts import Users
    from authmw.core.site import Site


class Plugin(ABC):
    """A sign-in method. Only `login` must be written, and any hook may leave out `request`.

    One instance serves all threads, so it keeps nothing about the request in hand. The
    middleware sets `name`, `settings`, `users` and `site` before it calls any hook.
    """

    Settings: ClassVar[type | None] = None
    """A dataclass of the `<name>.*` settings. `settings` is an instance of it."""

    name: str
    settings: Any
    users: Users
    site: Site

    def prepare(self) -> None:  # noqa: B027
        """Get ready at start-up, without the network. Raise ConfigError to refuse to start."""

    def init(self) -> str | Literal[False] | None:
        """Try the settings. Return nothing, or a message that says which one to mend.

        Called when an administrator selects the method and by `authmw check`, not at start-up.
        """
        return None

    @abstractmethod
    def login(
        self, username: str, password: str, request: Request | None
    ) -> LoginResult | Mapping[str, Any]:
        """Judge a name and password, neither of which is empty. Raising means "out of order"."""

    def autologin(self, request: Request) -> Profile | Mapping[str, Any] | None:
        """Recognise a visitor who has no session. Return a profile, a user row or nothing."""
        return None

    def validate_session(
        self, user_row: SessionRow, request: Request | None
    ) -> bool | Profile | Mapping[str, Any]:
        """Say, on every request, whether a session that this method opened still stands.

        False ends it. A profile is true, and refreshes the account. If you cannot tell, raise:
        the visitor gets 503 and keeps the session.
        """
        return True

    def logout(  # noqa: B027
        self, user_row: SessionRow, new_session: bool, request: Request | None
    ) -> None:
        """Learn that a session of this method has been ended. Plain expiry is not reported.

        `new_session` is true when the browser carries on as a guest, and false when the session
        was revoked or replaced.
        """
