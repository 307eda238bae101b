"""The `oidc.*` settings."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Literal

from authmw.base.emails import canonical_domain
from authmw.base.errors import ConfigError
from authmw.config.declared import setting
from authmw.files.textfile import tls_context
from authmw.plugins.oidc.urls import is_secure

DISCOVERY_PATH = "/.well-known/openid-configuration"
SEPARATORS = {"none": "", "comma": ",", "semicolon": ";", "space": " "}

_MAX_ISSUER_LENGTH = 500  # with a subject, it must fit an external id


def _issuer(url: str) -> str:
    if url.endswith(DISCOVERY_PATH):
        raise ValueError(f"expected the URL without {DISCOVERY_PATH}")
    is_plain = "?" not in url and len(url) <= _MAX_ISSUER_LENGTH
    if url and not (is_plain and is_secure(url, allow_loopback=True)):
        raise ValueError(
            "expected an https:// URL with no user name, query or fragment (http:// is for "
            "loopback only)"
        )
    return url


def _domains(domains: tuple[str, ...]) -> tuple[str, ...]:
    if not all(map(canonical_domain, domains)):
        raise ValueError("expected whole domains, such as example.org, with no @ or *")
    return domains


def _timeout(timeout: timedelta) -> timedelta:
    if not timedelta(0) < timeout <= timedelta(minutes=1):
        raise ValueError("expected more than 0s, and at most 60s")
    return timeout


@dataclass(frozen=True, kw_only=True)
class OidcSettings:
    issuer: str = setting(
        parse=_issuer,
        help="The single sign-on provider's issuer URL, exactly as the provider writes it.",
    )
    client_id: str = setting(help="The client id that the provider gave this site.")
    client_secret: str = setting(
        secret=True, help="The client secret that the provider gave this site."
    )
    client_auth: Literal["basic", "post"] = setting(
        "basic", help="Whether the secret is sent in a Basic header or in the posted form."
    )
    allowed_domains: tuple[str, ...] = setting(
        (), parse=_domains, help="Admit only people with a verified e-mail at one of these domains."
    )
    allowed_groups: tuple[str, ...] = setting(
        (), lines=True, help="Admit only members of one of these groups at the provider."
    )
    allow_anyone: bool = setting(False, help="Admit everyone who can sign in at the provider.")
    scopes: tuple[str, ...] = setting(
        ("profile", "email"), help="The scopes to request from the provider, besides openid."
    )
    prompt: str = setting("", help="What the provider must ask each time, such as select_account.")
    require_auth_time: bool = setting(
        True, help="When credentials are asked for again, refuse a token that does not say when."
    )
    require_logout_type: bool = setting(
        False, help="Refuse a logout token whose typ is not logout+jwt."
    )
    username_claim: str = setting(
        "preferred_username", help="The claim that holds the username for a new account."
    )
    email_claim: str = setting("email", help="The claim that holds the e-mail address.")
    email_verified_claim: str = setting(
        "",
        help="The claim that says the e-mail address is verified, if not email_claim plus "
        "_verified.",
    )
    display_name_claim: str = setting(
        "name", help="The claim that holds the display name, or nothing to take none."
    )
    attributes: tuple[str, ...] = setting(
        (), help="Further claims to pass on to the application, such as department."
    )
    groups_claim: str = setting(
        "groups", help="The claim that lists the person's groups, or nothing to take none."
    )
    groups_separator: Literal["none", "comma", "semicolon", "space"] = setting(
        "none", help="The separator between groups, if the provider joins them into one string."
    )
    require_groups_claim: bool = setting(
        False, help="If the groups claim is missing, treat the person's groups as unknown."
    )
    userinfo: bool = setting(True, help="Read claims from the userinfo endpoint too.")
    sign_out_at_provider: bool = setting(
        True, help="Send people who sign out here on to sign out at the provider."
    )
    ca_file: Path | None = setting(
        None,
        help="A PEM file of the certificate authorities (CAs) to trust instead of the public ones.",
    )
    timeout: timedelta = setting(
        timedelta(seconds=5),
        parse=_timeout,
        help="How long to wait for a complete response from the provider.",
    )


def problems(settings: OidcSettings, name: str) -> Iterator[str]:
    """Yield what is wrong with settings that are each well formed."""
    has_rule = settings.allowed_domains or settings.allowed_groups
    if not (has_rule or settings.allow_anyone):
        yield (
            f"{name}.allowed_domains: say who may sign in. Set this or {name}.allowed_groups, or "
            f"{name}.allow_anyone = true for everyone who can sign in at the provider."
        )
    if has_rule and settings.allow_anyone:
        yield f"{name}.allow_anyone: remove this, or {name}.allowed_domains and allowed_groups."
    if settings.allowed_domains and not settings.email_claim:
        yield f"{name}.email_claim: required by {name}.allowed_domains."
    if settings.allowed_groups and not settings.groups_claim:
        yield f"{name}.groups_claim: required by {name}.allowed_groups."
    if settings.require_groups_claim and not settings.groups_claim:
        yield f"{name}.groups_claim: required by {name}.require_groups_claim."
    if settings.ca_file:
        try:
            tls_context(name, settings.ca_file)
        except ConfigError as error:
            yield from error.problems
