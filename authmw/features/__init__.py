"""Slices that each own their routes, templates and messages."""

from pathlib import Path

# A slice that several features share, and those features.
_SHARED = {"mfa": ("totp", "passkeys"), "address": ("reset", "registration")}
_ALWAYS = ("login", "account", "admin/methods", "admin/people", "admin/audit")
_ON_A_PAGE = ("address", "mfa", "totp", "passkeys", "reset", "registration", "tokens")

# Each has `templates` and `locale` in it.
FOLDERS = [Path(__file__).parent / name for name in (*_ALWAYS, *_ON_A_PAGE)]


def slices_for(features: tuple[str, ...]) -> list[str]:
    """Return the modules whose `routes` a site serves. No other is imported."""
    shared = [name for name, users in _SHARED.items() if not set(users).isdisjoint(features)]
    own = sorted([*features, *shared], key=_ON_A_PAGE.index)
    return [f"{__name__}.{name}" for name in ("login", "verify", "account", "admin", *own)]
