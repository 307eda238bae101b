"""The result of authenticating a request: its user and session."""

from dataclasses import dataclass, field

from authmw.base.model import GUEST, TOKEN, User
from authmw.base.records import Origin, Proof, Session
from authmw.core.clock import age

FRESH_SECONDS = 15 * 60


@dataclass(slots=True)
class Identity:
    """Who a request is from. A user without a session was authenticated by an API token."""

    user: User = GUEST
    session: Session | None = None
    token: str = field(default="", repr=False)
    awaiting: Proof | None = None  # `autologin` succeeded, but the second factor is still due

    @property
    def method(self) -> str | None:
        if self.session:
            return self.session.method
        return TOKEN if self.user else None

    def is_fresh(self, now: float) -> bool:
        """Tell whether the user authenticated recently enough for a sensitive action."""
        if self.session is None or self.session.origin not in (Origin.LOGIN, Origin.AUTOLOGIN):
            return False
        return age(self.session.created_at, now) < FRESH_SECONDS


NOBODY = Identity()
