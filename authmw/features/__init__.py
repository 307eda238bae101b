"""Slices that each own their routes, templates and messages."""

from pathlib import Path

# A slice that several features share, and those features.
_SHARED = {"mfa": ("totp", "passkeys"), "email_change": ("reset", "registration")}
_ALWAYS = ("login", "account", "admin/methods", "admin/people", "admin/audit")
_ON_A_PAGE = ("email_change", "mfa", "totp", "passkeys", "reset", "registration", "tokens")
_MODULES = {name: f"{name}.pages" for name in ("email_change", "reset", "registration", "tokens")}
_MODULES["totp"] = "totp.routes"

# Each has `templates` and `locale` in it.
FOLDERS = [Path(__file__).parent / name for name in (*_ALWAYS, *_ON_A_PAGE)]
WEB = Path(__file__).parent.with_name("web")


def slices_for(features: tuple[str, ...]) -> list[str]:
    """Return the modules whose `routes` a site serves. No other is imported."""
    shared = [name for name, users in _SHARED.items() if not set(users).isdisjoint(features)]
    own = sorted([*features, *shared], key=_ON_A_PAGE.index)
    names = ("login", "forward_auth.verify", "account", "admin", *own)
    return [f"{__name__}.{_MODULES.get(name, name)}" for name in names]
