"""Reads a user's groups from the claims, and distinguishes "no groups" from "unknown groups"."""

import re
from typing import NamedTuple

from authmw.plugins.oidc.claims import Claims, MalformedClaim, Received, find, is_true, names_in
from authmw.plugins.oidc.settings import SEPARATORS, OidcSettings

_GROUPS_SCOPE = re.compile("group|role", re.IGNORECASE)


class Groups(NamedTuple):
    names: tuple[str, ...] | None  # None if they are unknown
    message: str = ""  # for the log
    is_missing: bool = False


def read_groups(settings: OidcSettings, method: str, sent: Received) -> Groups:
    claim = settings.groups_claim
    if not claim:
        return Groups(())
    named = f"{claim!r} ({method}.groups_claim)"
    try:
        for claims in sent.sources:
            if not _is_withheld(claims, claim) and (value := find(claims, claim)) is not None:
                separator = SEPARATORS[settings.groups_separator]
                names = names_in(value, separator, is_cognito=sent.is_cognito)
                if not names and _is_withheld(sent.id_token, claim):
                    break  # the ID token says that there are some
                if not (names == (value,) and _looks_joined(value)):
                    return Groups(names)
                message = f"the claim {named} was read as one group. If it lists several"
                return Groups(names, f"{message}, set {method}.groups_separator")
    except MalformedClaim:
        return _unknown(
            f"the claim {named} cannot be read as a list of names. If they are inside it, "
            "give their path, as in realm_access.roles"
        )
    return _without_claim(settings, method, sent, named)


def groups_scopes(settings: OidcSettings) -> list[str]:
    """Return the scopes that seem to be asked for to get groups."""
    return [scope for scope in settings.scopes if _GROUPS_SCOPE.search(scope)]


def _without_claim(settings: OidcSettings, method: str, sent: Received, named: str) -> Groups:
    """Read a missing claim as no groups, as most providers mean it, unless there is doubt."""
    claim = settings.groups_claim
    # Entra ID can be told to send groups as `roles`.
    suspects = {claim, "groups"} if claim == "roles" else {claim}
    if any(_is_withheld(claims, one) for claims in sent.sources for one in suspects):
        return _unknown(
            f"the provider withheld the claim {named}, and sent _claim_names or hasgroups, as "
            "Entra ID does above 200 groups. Have it send only the groups that are assigned to "
            "this application, or use app roles"
        )
    if sent.userinfo is None:
        return _unknown(
            f"the ID token has no claim {named}, and userinfo could not be read. If the provider "
            f"puts groups only in the ID token, set {method}.userinfo = false"
        )
    missing = f"the provider sent no claim {named}"
    # The user can remove a scope from the URL, or decline it.
    if sent.scopes and (refused := set(groups_scopes(settings)) - set(sent.scopes)):
        return _unknown(
            f"{missing}, and the scope {min(refused)!r} was not granted. Allow it at "
            f"the provider, or take it out of {method}.scopes"
        )
    if sent.scopes is None and (asked := groups_scopes(settings)):
        reason = f"the provider did not say whether it granted the scope {asked[0]!r}"
        return _unknown(f"{missing}, and {reason}", is_missing=True)
    if settings.require_groups_claim:
        reason = f"{method}.require_groups_claim is set. {sent.listing()}"
        return _unknown(f"{missing}, and {reason}", is_missing=True)
    return Groups(
        (), f"{missing}, which is treated as no groups. {sent.listing()}", is_missing=True
    )


def _is_withheld(claims: Claims, name: str) -> bool:
    """OpenID Connect Core, 5.6.2: `_claim_names` lists the claims that are held elsewhere."""
    if name == "groups" and (is_true(claims.get("hasgroups")) or "groups:src1" in claims):
        return True
    elsewhere = claims.get("_claim_names")
    if isinstance(elsewhere, dict):
        return any(f"{name}.".startswith(f"{one}.") for one in elsewhere)
    has_remote_claims = bool(elsewhere or claims.get("_claim_sources"))
    return has_remote_claims and not isinstance(claims.get(name), list)


def _looks_joined(text: str) -> bool:
    return ("," in text or ";" in text) and "=" not in text  # a distinguished name is one group


def _unknown(reason: str, *, is_missing: bool = False) -> Groups:
    return Groups(None, f"the groups are unknown, because {reason}", is_missing)
