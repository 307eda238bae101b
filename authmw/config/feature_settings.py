"""The settings of optional features, and what each feature needs of the others."""

import ipaddress
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, get_type_hints
from urllib.parse import urlsplit

from authmw.base.emails import canonical_domain
from authmw.config.declared import read_fields, setting
from authmw.config.settings import Families, Settings, positive

_LIBRARIES = {"totp": ("pyotp", "segno"), "passkeys": ("webauthn",)}
_STANDS_IN_FOR = {"mailer": "smtp.host", "base_url": "mail_from"}


def _host(host: str) -> str:
    if host and not (re.fullmatch(r"[\w.-]+", host, re.ASCII) or _is_ip_address(host)):
        raise ValueError("expected a host's name alone, such as mail.example.org; see smtp.port")
    return host


def _port(port: int) -> int:
    if not 0 < port < 65536:
        raise ValueError("expected a number from 1 to 65535")
    return port


def _domains(domains: tuple[str, ...]) -> tuple[str, ...]:
    # An empty list, as an unset variable leaves it, must not open the site to everyone.
    if not domains or not all(map(canonical_domain, domains)):
        raise ValueError("expected domains such as example.org, each in full and without @")
    return domains


@dataclass(frozen=True, kw_only=True)
class SmtpSettings:
    host: str = setting("", parse=_host)
    port: int | None = setting(None, parse=_port)
    security: Literal["starttls", "tls", "none"] | None = None  # None goes by the port
    username: str = ""
    password: str = setting("", secret=True)
    ca_file: Path | None = None
    timeout: timedelta = setting(timedelta(seconds=10), parse=positive)


@dataclass(frozen=True, kw_only=True)
class RegistrationSettings:
    allowed_domains: tuple[str, ...] = setting((), parse=_domains)
    approval: bool = False


@dataclass(frozen=True, kw_only=True)
class TotpSettings:
    allow_drift: bool = True


@dataclass(frozen=True, kw_only=True)
class TokenSettings:
    max_lifetime: timedelta = setting(timedelta(days=365), parse=positive)


@dataclass(frozen=True)
class FeatureSettings:
    """Each field is a family of settings, such as `smtp.host`."""

    smtp: SmtpSettings = field(default_factory=SmtpSettings)
    registration: RegistrationSettings = field(default_factory=RegistrationSettings)
    totp: TotpSettings = field(default_factory=TotpSettings)
    tokens: TokenSettings = field(default_factory=TokenSettings)


FAMILIES: dict[str, type] = get_type_hints(FeatureSettings)


def take_feature_settings(
    settings: Settings, families: Families, problems: list[str]
) -> FeatureSettings:
    """Remove the features' families from among the methods', and add what is wrong in them."""
    filled = {}
    for name, declared in FAMILIES.items():
        values, found = read_fields(declared, families.pop(name, {}), name)
        filled[name] = declared(**values)
        problems += found
    taken = FeatureSettings(**filled)
    # A setting that was refused looks like a missing one, and is not to be reported twice.
    refused = {problem.partition(":")[0] for problem in problems}
    refused |= {_STANDS_IN_FOR[name] for name in refused if name in _STANDS_IN_FOR}
    problems += [one for one in _unmet(settings, taken) if one.partition(":")[0] not in refused]
    return taken


def is_installed(feature: str) -> bool:
    return all(map(find_spec, _LIBRARIES.get(feature, ())))


def _unmet(settings: Settings, taken: FeatureSettings) -> Iterator[str]:
    on = settings.features
    for name in on:
        if not is_installed(name):
            yield f"features: {name} needs its extra. Run: pip install 'authmw[{name}]'"
    if settings.require_mfa and not {"totp", "passkeys"} & {*on}:
        yield "features: require_mfa needs totp or passkeys here, or nobody could meet it."
    public = [name for name in on if name in ("passkeys", "reset", "registration")]
    if public and not settings.base_url:
        yield f"base_url: required by {' and '.join(public)}. It is the site's public address."
    elif "passkeys" in on and not _suits_passkeys(settings.base_url):
        yield (
            "base_url: browsers make passkeys only for an https address with a host name, "
            "or for http://localhost."
        )
    mailing = [name for name in on if name in ("reset", "registration")]
    has_mailer = taken.smtp.host or settings.mailer
    if mailing and not has_mailer:
        yield f"smtp.host: required by {' and '.join(mailing)}, unless you set mailer."
    if has_mailer and not (settings.mail_from or settings.base_url or public):
        yield "mail_from: required for sending mail, unless you set base_url."


def _suits_passkeys(base_url: str) -> bool:
    url = urlsplit(base_url)
    host = url.hostname or ""
    return not _is_ip_address(host) and (url.scheme == "https" or f".{host}".endswith(".localhost"))


def _is_ip_address(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return False
