"""Reads a user from the claims, and applies `allowed_domains` and `allowed_groups`."""

import json
import logging
import re
import shlex
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

from authmw.base.emails import canonical_domain
from authmw.plugins.oidc.claims import Claims, MalformedClaim, Received, find, is_true, text_of
from authmw.plugins.oidc.groups import groups_scopes, read_groups
from authmw.plugins.oidc.settings import OidcSettings

log = logging.getLogger("authmw")

_MAX_EMAIL_LENGTH = 254
_MAX_KEPT_GROUPS_BYTES = 4000
_EMAIL = re.compile(r"[^\s@]+@[^\s@]+")


class OidcUser(NamedTuple):
    """A field is None if its value is unknown."""

    names: tuple[str, ...]  # for a new account, the best first
    email: str | None  # empty unless it is verified
    groups: tuple[str, ...] | None
    display_name: str | None
    attributes: dict[str, Any]


class UserReader:
    """Reads one sign-in's claims, and logs each that cannot be used."""

    def __init__(
        self, settings: OidcSettings, method: str, sent: Received, external_id: str
    ) -> None:
        self._settings = settings
        self._method = method
        self._sent = sent
        self._who = shlex.quote(external_id)

    def read(self) -> OidcUser:
        settings, sent = self._settings, self._sent
        if sent.userinfo is None:
            self._log(
                "the userinfo endpoint refused the access token, so only the ID token was read. "
                f"If it always does, as at AD FS, set {self._method}.userinfo = false"
            )
        email = self._email()
        is_by_email = settings.username_claim in ("email", settings.email_claim)
        preferred = "" if is_by_email else self._text("username_claim")
        groups = read_groups(settings, self._method, sent)
        if groups.message:
            is_wanted = groups.names is None or settings.allowed_groups or groups_scopes(settings)
            is_usual = groups.is_missing and self._is_default("groups_claim") and not is_wanted
            self._log(groups.message, is_usual=is_usual)
        names = tuple(filter(None, [preferred, email, sent.id_token["sub"]]))
        return OidcUser(names, email, groups.names, self._display_name(), self._attributes())

    def _email(self) -> str | None:
        settings, sent, method = self._settings, self._sent, self._method
        if not settings.email_claim:
            return ""
        flag = settings.email_verified_claim or f"{settings.email_claim}_verified"
        # Separately: one source's verified flag must not apply to the other's e-mail address.
        for claims in sent.sources:
            if email := _verified_email(claims, settings.email_claim, flag):
                return email
        if _is_email(email := self._text("email_claim")):
            self._log(
                "the provider sent an unverified e-mail address, which was not used: the claim "
                f"{flag!r} ({method}.email_verified_claim) beside it is missing or not true. Have "
                "the provider send it as true, or name the claim that marks it as verified there. "
                "At Entra ID that is the optional claim xms_edov"
            )
        elif email:
            self._log(f"the claim {settings.email_claim!r} ({method}.email_claim) is malformed")
        return None if sent.userinfo is None and flag not in sent.id_token else ""

    def _display_name(self) -> str | None:
        name = self._text("display_name_claim")
        if not name and self._is_default("display_name_claim"):
            parts = (self._sent.first(text_of, part) for part in ("given_name", "family_name"))
            name = " ".join(filter(None, parts))
        may_be_missed = self._settings.display_name_claim and self._sent.userinfo is None
        return name or (None if may_be_missed else "")

    def _attributes(self) -> dict[str, Any]:
        """Even without userinfo: a stored value may grant what has been withdrawn since."""
        found = {name: self._sent.first(find, name) for name in self._settings.attributes}
        return {name: value for name, value in found.items() if value is not None}

    def _text(self, setting: str) -> str:
        claim = getattr(self._settings, setting)
        named, is_malformed = f"{claim!r} ({self._method}.{setting})", False
        for claims in self._sent.sources:
            try:
                if text := text_of(claims, claim):
                    return text
            except MalformedClaim:
                is_malformed = True
        if is_malformed:
            self._log(f"the claim {named} cannot be read as one text")
        elif claim:
            message = f"the provider sent no claim {named}. {self._sent.listing()}"
            self._log(message, is_usual=self._is_default(setting))
        return ""

    def _is_default(self, setting: str) -> bool:
        return bool(getattr(self._settings, setting) == getattr(OidcSettings, setting))

    def _log(self, message: str, *, is_usual: bool = False) -> None:
        level = logging.INFO if is_usual else logging.WARNING
        log.log(level, "%s, for --external-id %s: %s.", self._method, self._who, message)


class Denial(NamedTuple):
    reason: str
    is_certain: bool  # false if the denial is only for lack of information


def denial(
    settings: OidcSettings, email: str | None, groups: Collection[str] | None
) -> Denial | None:
    """Return the rule that denies the user access, if any does."""
    found = []
    if settings.allowed_domains:
        domain = (email or "").rpartition("@")[2]
        allowed = set(map(canonical_domain, settings.allowed_domains)) - {None}
        if not email:
            reason = "allowed_domains needs a verified e-mail address, and the provider sent none"
            found.append(Denial(reason, email is not None))
        elif canonical_domain(domain) not in allowed:
            found.append(Denial(f"allowed_domains does not have {domain!r}", True))
    if settings.allowed_groups:
        if groups is None:
            found.append(Denial("allowed_groups denies users with unknown groups", False))
        elif set(settings.allowed_groups).isdisjoint(groups):
            reason = f"allowed_groups has none of the groups that the provider sent ({len(groups)})"
            found.append(Denial(reason, True))
    return max(found, key=lambda one: one.is_certain, default=None)


def groups_to_keep(settings: OidcSettings, groups: tuple[str, ...]) -> tuple[str, ...]:
    """Return the groups for a session to hold: all, or if too many, one in allowed_groups."""
    if len(json.dumps(groups)) <= _MAX_KEPT_GROUPS_BYTES:
        return groups
    return tuple(group for group in settings.allowed_groups if group in groups)[:1]


def _verified_email(claims: Claims, claim: str, flag: str) -> str:
    with suppress(MalformedClaim):
        if _is_email(email := text_of(claims, claim)) and is_true(find(claims, flag)):
            return email
    return ""


def _is_email(text: str) -> bool:
    return len(text) <= _MAX_EMAIL_LENGTH and text.isprintable() and bool(_EMAIL.fullmatch(text))
