"""The variables that each page has, and sample values for them.

A page has every variable that its built-in templates read, so only the others are listed here.
"""

from collections.abc import Iterator
from typing import Any, Self

from authmw.base.model import User

ON_EVERY_PAGE = {"home_url", "login_url", "logout_url", "logo_url", "method_name", "panel_tabs"}
ON_EVERY_PAGE |= {"_", "style", "scoped_style", "script", "has_passkeys"}
FROM_PAGE_REQUEST = {"url", "route", "csrf_token", "admin_group", "min_length", "user"}
FROM_PAGE_REQUEST |= {"may_remember", "is_remembered"}

SOMETIMES_WITHOUT_USER = ["login.html", "logout.html", "notice.html"]
# These have no PageRequest. Their values are simple, so what fails with samples fails for visitors.
PLAIN_PAGES = [*SOMETIMES_WITHOUT_USER, "signed_out.html", "signed_out_partly.html"]
PLAIN_PAGES += ["to_provider.html"]

# What a page is given, although its built-in templates do not read it.
UNREAD: dict[str, set[str]] = {
    "admin_audit.html": {"least_days", "most_days"},
    "admin_users.html": {"entries"},
    "login.html": {"takes_local"},
    "totp_new.html": {"ends_tokens"},
    "passkey_new.html": {"ends_tokens"},
}


def unread_by(page: str) -> set[str]:
    """Return the variables that a page has, whatever its templates read."""
    from_request = set() if page in PLAIN_PAGES else FROM_PAGE_REQUEST
    return ON_EVERY_PAGE | from_request | UNREAD.get(page, set())


class StandIn(str):
    """Passes for text, a number, an empty collection, a function, or an object that holds more."""

    def __new__(cls, **attributes: object) -> Self:
        self = super().__new__(cls, "1")
        vars(self).update(attributes)
        return self

    def _itself(self, *args: Any, **kwargs: Any) -> Any:
        return self

    __call__ = __getitem__ = __add__ = __radd__ = __sub__ = __rsub__ = _itself
    __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __floordiv__ = __round__ = _itself
    __lt__ = __le__ = __gt__ = __ge__ = _itself

    def __getattr__(self, name: str) -> Self:
        if name.startswith("_"):  # libraries ask for such names, as MarkupSafe does for __html__
            raise AttributeError(name)
        return self

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __index__(self) -> int:
        return 1


# By name, for whichever page has that variable. Any other gets a StandIn.
SAMPLES: dict[str, Any] = {
    "user": User(2, "mira", "mira@example.org", 0, 2, ("staff",), is_admin=True),
    "username": "mira",
    "next": "/",
    # Real text, since a StandIn would let Flask-WTF's `csrf_token()` pass.
    **dict.fromkeys(("csrf_token", "error", "notice"), "text"),
    **dict.fromkeys(("home_url", "login_url", "logout_url"), "/"),
    "route": "/account",
    "heading": "HEADING_403",
    "message": "NOT_ALLOWED",
    "providers": [{"name": "sso", "label": "SSO", "url": "/auth/login/sso"}],
    "panel_tabs": [("/admin/users", "USERS")],
    "account": StandIn(status="active"),
    "days": [{"start": 0, "successes": 2, "failures": 1}],
}
