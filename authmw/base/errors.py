"""authmw's exceptions. A wrong password is not an exception: it is a `LoginResult`."""

from collections.abc import Iterable
from difflib import get_close_matches


class AuthError(Exception):
    """The base class of authmw's exceptions. No message contains a password, token or secret."""


class ConfigError(AuthError):
    """The settings are invalid. `problems` has one message for each error."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  - ".join([f"{len(self.problems)} problems in the settings:", *self.problems])


class AccountError(AuthError, ValueError):
    """A change to a user, group or password was refused, and nothing was changed."""

    def __init__(self, template: str, /, **values: object) -> None:
        super().__init__(template.format(**values) if values else template)
        # Stored separately, so that a page can translate the message.
        self.template = template
        self.values = values


class Unavailable(AuthError):
    """The database or a sign-in method is temporarily unavailable."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a "Did you mean" sentence with the closest known name, or "" if none is close."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
