"""What the provider's claims say about a person, and whether that admits them."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

from authmw.addresses import canonical_domain
from authmw.plugins.oidc.settings import OidcSettings

Claims = Mapping[str, Any]

_MAX_EMAIL_LENGTH = 254
_MAX_KEPT_GROUPS_BYTES = 4000
_EMAIL = re.compile(r"[^\s@]+@[^\s@]+")


class Person(NamedTuple):
    names: tuple[str, ...]  # for a new account, the best first
    email: str  # empty unless it is verified
    groups: tuple[str, ...]

    @classmethod
    def read(cls, settings: OidcSettings, id_token: Claims, userinfo: Claims) -> Self:
        claims = {**userinfo, **id_token}
        # Not from the merged claims: one source must not vouch for the other's address.
        email = _verified_email(settings, id_token) or _verified_email(settings, userinfo)
        is_by_email = settings.username_claim in ("email", settings.email_claim)
        preferred = None if is_by_email else _claim(claims, settings.username_claim)
        groups = _claim(claims, settings.groups_claim)
        return cls(_texts([preferred, email, id_token["sub"]]), email, _texts(groups))


def objection(settings: OidcSettings, email: str, groups: Collection[str]) -> str:
    """Return which rule keeps a person out, or nothing if they may enter."""
    if settings.allowed_domains and not email:
        return "allowed_domains needs a verified e-mail, and the provider sent none"
    domain = email.rpartition("@")[2]
    allowed = set(map(canonical_domain, settings.allowed_domains)) - {None}
    if settings.allowed_domains and canonical_domain(domain) not in allowed:
        return f"allowed_domains does not have {domain!r}"
    if settings.allowed_groups and set(settings.allowed_groups).isdisjoint(groups):
        return f"allowed_groups has none of the groups that the provider sent ({len(groups)})"
    return ""


def groups_to_keep(settings: OidcSettings, groups: tuple[str, ...]) -> tuple[str, ...]:
    """Return the groups for a session to hold: all, or if they are many, one that admits."""
    if len(json.dumps(groups)) <= _MAX_KEPT_GROUPS_BYTES:
        return groups
    return tuple(group for group in settings.allowed_groups if group in groups)[:1]


def _verified_email(settings: OidcSettings, claims: Claims) -> str:
    email = _claim(claims, settings.email_claim)
    flag = _claim(claims, settings.email_verified_claim or f"{settings.email_claim}_verified")
    if not (isinstance(email, str) and (flag is True or flag == "true")):
        return ""
    is_sound = len(email) <= _MAX_EMAIL_LENGTH and email.isprintable() and _EMAIL.fullmatch(email)
    return email if is_sound else ""


def _claim(claims: Claims, name: str) -> Any:
    """Return the claim of that name, or else at that path, such as realm_access.roles."""
    if not name:
        return None
    if name in claims:
        return claims[name]
    first, _, rest = name.partition(".")
    inner = claims.get(first)
    return _claim(inner, rest) if isinstance(inner, dict) else None


def _texts(value: object) -> tuple[str, ...]:
    items = value if isinstance(value, list) else [value]
    return tuple(item for item in items if isinstance(item, str) and item)
