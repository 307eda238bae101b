"""The `ldap.*` settings, and the checks on them that need no server."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Literal

from authmw.config.declared import setting
from authmw.plugins.ldap import states
from authmw.plugins.ldap.syntax import Address, Dn, is_effectively_empty

_Texts = tuple[str, ...]

_BY_DN = "(member={dn})(uniqueMember={dn})"
_ANY_MEMBER = f"(|{_BY_DN}(memberUid={{username}}))"
_SECRET_ATTRIBUTE = re.compile(
    r".*(password|passwd|pwd|secret|credentials|nthash|otpkey|pkcs12)(history)?|krb.*key",
    re.IGNORECASE,
)


def _urls(urls: _Texts) -> _Texts:
    return tuple(dict.fromkeys(Address.parse(url).url for url in urls))


def _dn(text: str) -> str:
    Dn.parse(text)
    return text


def _dns(texts: _Texts) -> _Texts:
    return tuple(map(_dn, texts))


def _group_map(groups: Mapping[str, _Texts]) -> Mapping[str, _Texts]:
    if not all(groups.values()):
        raise ValueError("expected the DN of a group for each name")
    return {name: _dns(texts) for name, texts in groups.items()}


def _attribute(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9-]*", name):
        raise ValueError("expected the name of one attribute")
    return name


def _copied_attributes(names: _Texts) -> _Texts:
    """Their values are stored unencrypted, and shown to the user."""
    for name in map(_attribute, names):
        if _SECRET_ATTRIBUTE.fullmatch(name):
            raise ValueError(f"{name} holds passwords or keys, so it cannot be copied")
    return names


def _state_attributes(names: _Texts) -> _Texts:
    known = {attribute.lower(): attribute for attribute in states.ATTRIBUTES}
    if not all(name.lower() in known for name in names):
        raise ValueError(f"expected some of {', '.join(states.ATTRIBUTES)}")
    return tuple(known[name.lower()] for name in names)


def _timeout(timeout: timedelta) -> timedelta:
    if not timedelta(0) < timeout <= timedelta(minutes=1):
        raise ValueError("expected a duration above 0, up to 60s")
    return timeout


@dataclass(frozen=True)
class LdapSettings:
    url: _Texts = setting(
        parse=_urls, help="The directory's ldaps:// or ldap:// URL, or several for fail-over."
    )
    base_dn: str = setting(parse=_dn, help="The branch of the directory that holds the users.")
    bind_dn: str = setting("", help="The service account that searches; empty for anonymous.")
    bind_password: str = setting("", secret=True, help="The service account's password.")
    start_tls: bool = setting(False, help="Encrypt ldap:// connections with StartTLS.")
    ca_file: Path | None = setting(
        None,
        help="A PEM file of the certificate authorities (CAs) to trust, in place of the system's.",
    )
    allow_plain_text: bool = setting(
        False, help="Send passwords unencrypted to a host that is not loopback."
    )
    uid_attribute: str = setting(
        "uid", parse=_attribute, help="The attribute that holds the name people sign in with."
    )
    id_attribute: str = setting(
        "entryUUID", parse=_attribute, help="The attribute that identifies an entry permanently."
    )
    email_attribute: str = setting(
        "mail",
        parse=lambda name: name and _attribute(name),
        help="The attribute that holds the e-mail address; empty to take none.",
    )
    display_name_attribute: _Texts = setting(
        ("displayName", "cn"),
        parse=_copied_attributes,
        help="The attributes that may hold the display name, best first; empty to take none.",
    )
    attributes: _Texts = setting(
        (),
        parse=_copied_attributes,
        help="Further attributes to pass on to the application, such as department.",
    )
    user_filter: str = setting("", help="A filter that a person must match to be let in.")
    domains: _Texts = setting(
        (), help="The domains that may be typed with a name, as user@domain or DOMAIN\\user."
    )
    group_source: Literal["member_of", "search", "none"] = setting(
        "member_of", help="Whether groups come from memberOf, from a search, or not at all."
    )
    group_base_dn: _Texts = setting(
        (), lines=True, parse=_dns, help="The only branches whose groups count, one per line."
    )
    group_filter: str = setting(
        _ANY_MEMBER, help="The filter by which a search finds a member's groups."
    )
    nested_groups: bool = setting(False, help="Also count the groups that a group is a member of.")
    group_map: Mapping[str, _Texts] = setting(
        {},
        lines=True,
        parse=_group_map,
        help="For each authmw group, the DNs of the groups that grant it; no others then count.",
    )
    timeout: timedelta = setting(
        timedelta(seconds=5),
        parse=_timeout,
        help="How long to wait for each response from a server.",
    )
    recheck: timedelta = setting(
        timedelta(seconds=60), help="How often to check that a signed-in user still has access."
    )
    outage_grace: timedelta = setting(
        timedelta(minutes=15),
        help="How long the directory's last answer stays valid while it is unavailable.",
    )
    ignore_attributes: _Texts = setting(
        (),
        parse=_state_attributes,
        help="Attributes of an account's state that are neither read nor required, such as "
        "shadowExpire.",
    )


def group_filter(settings: LdapSettings) -> str:
    """Omit memberUid for sign-in by e-mail: a user could add another's uid as their `mail`."""
    is_by_email = settings.uid_attribute.lower() in ("mail", settings.email_attribute.lower())
    if is_by_email and settings.group_filter == _ANY_MEMBER:
        return f"(|{_BY_DN})"
    return settings.group_filter


def conflicts(settings: LdapSettings, name: str) -> Iterator[str]:
    """Yield a sentence for each combination that is unsafe or cannot work."""
    for address in map(Address.parse, settings.url):
        is_private = address.is_ldaps or settings.start_tls or address.is_loopback
        if not is_private and not settings.allow_plain_text:
            yield (
                f"{name}.url: {address.url} would carry passwords unencrypted. Use ldaps://, "
                f"or set {name}.start_tls = true, or else {name}.allow_plain_text = true."
            )
    if settings.bind_dn and is_effectively_empty(settings.bind_password):
        yield f"{name}.bind_password: required with {name}.bind_dn."
    if settings.bind_password and not settings.bind_dn:
        yield f"{name}.bind_dn: required with {name}.bind_password."
    yield from _group_conflicts(settings, name)


def _group_conflicts(settings: LdapSettings, name: str) -> Iterator[str]:
    if "{dn}" not in settings.group_filter and "{username}" not in settings.group_filter:
        yield f"{name}.group_filter: without {{dn}} or {{username}}, everyone is in every group."
    if settings.group_source == "search" and not settings.group_base_dn:
        yield f"{name}.group_base_dn: required with {name}.group_source = search."
    bases = [Dn.parse(base) for base in settings.group_base_dn]
    for group, texts in settings.group_map.items():
        for text in texts:
            if bases and not any(map(Dn.parse(text).is_within, bases)):
                yield f"{name}.group_map.{group}: {text} is outside {name}.group_base_dn."
