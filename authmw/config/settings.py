"""The middleware's own settings, with their defaults and validation."""

import inspect
import ipaddress
import pkgutil
import re
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from authmw.base.errors import ConfigError
from authmw.base.hosts import host_name, origin_of
from authmw.base.invisible import name_as_it_looks
from authmw.base.model import Clock
from authmw.base.names import group_name
from authmw.config.declared import boolean, known_keys, read_fields, setting, swallowed_key
from authmw.config.images import read_image
from authmw.config.patterns import EXACT, Pattern
from authmw.files.textfile import read_entries

MIN_SECRET_LENGTH = 32
MIN_PASSWORD_LENGTH = 8
MIN_BANNED_LENGTH = 3
MAX_APP_COOKIES = 16
EVERYONE = "everyone"

_ByName = Mapping[str, tuple[str, ...]]


def checked_secrets(secrets: tuple[str, ...]) -> tuple[str, ...]:
    if any(secret.startswith(("#", ";")) for secret in secrets):
        raise ValueError(
            "a line starts with # or ; like a comment, but would be used as a secret; remove it"
        )
    if not secrets or any(len(secret) < MIN_SECRET_LENGTH for secret in secrets):
        raise ValueError(
            f"each secret needs {MIN_SECRET_LENGTH} characters or more; make one with "
            "python -c 'import secrets; print(secrets.token_urlsafe())'"
        )
    return secrets


def _unquoted_line(text: str) -> str:
    """Reject quotes and comments. An ini keeps them, so the value would name the wrong thing."""
    if re.search(r"""[\r\n]|\s;|\s#\s|^["'].*["']$""", text):
        raise ValueError("expected one line, without quotes or a comment")
    return text


def _one_line(text: str) -> str:
    if re.search(r"[\r\n]", text):
        raise ValueError("expected one line; in an ini, an indented line continues the one above")
    return text


def _methods(methods: tuple[Any, ...]) -> tuple[Any, ...]:
    if not methods:
        raise ValueError("name at least one method, or leave the setting out")
    return methods


def _mfa_groups(lines: tuple[Any, ...]) -> tuple[str, ...]:
    """Parse `require_mfa`. "true" means everyone: as a group name it would protect nobody."""
    words = {name_as_it_looks(str(line)).lower() for line in lines}
    if words & {EVERYONE, "everybody", "*", "all", "true", "yes", "on", "1"}:
        return (EVERYONE,)
    if words <= {"false", "no", "off", "0"}:
        return ()
    return tuple(_unquoted_line(str(line)) for line in lines)


def function(given: Any) -> Any:
    """Return a function that is given as itself or by its dotted name. Raises ValueError."""
    try:
        found = pkgutil.resolve_name(given) if isinstance(given, str) else given
    except (ImportError, AttributeError) as error:
        raise ValueError(f"it cannot be imported: {error}") from None
    except ValueError:
        found = None
    if not callable(found) or inspect.iscoroutinefunction(found):
        raise ValueError("expected an ordinary function, or package.module:function")
    return found


def _functions(given: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(function, given))


def _public_paths(texts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(str(Pattern.parse(text)) for text in texts)


def _prefixes(texts: tuple[str, ...]) -> tuple[str, ...]:
    if exact := [text for text in texts if Pattern.parse(text).is_exact]:
        raise ValueError(f"{exact[0]!r} has {EXACT}:, which only the setting public takes")
    return _public_paths(texts)


def _named_prefixes(key: str, subject: str) -> Callable[[_ByName], _ByName]:
    def parse(rules: _ByName) -> _ByName:
        for name, paths in rules.items():
            if not name or not paths:
                raise ValueError(f"{key}.{name} needs a {subject}'s name and at least one path")
        return {name: _prefixes(paths) for name, paths in rules.items()}

    return parse


def _permissions(groups: _ByName) -> _ByName:
    checked = {}
    for name, lines in groups.items():
        if not re.fullmatch(r"\w[\w.:-]{0,99}", name, re.ASCII):
            raise ValueError(f"{name!r} is not a name of letters, digits, '_', '.', ':' or '-'")
        try:
            checked[name] = tuple(group_name(_unquoted_line(line)) for line in lines)
        except ValueError as error:
            raise ValueError(f"in permission.{name}: {str(error).rstrip('.')}") from None
    return checked


def _origins(urls: tuple[str, ...]) -> tuple[str, ...]:
    for url in urls:
        if not (origin_of(url) and re.fullmatch(r"\w+://[^/?#]+/?", url)):
            raise ValueError(
                f"{url!r} is not an origin such as https://app.example.org or "
                "http://localhost:5173; write each in full, without a path or wildcards"
            )
    return tuple(map(origin_of, urls))


def _cookie_domain(text: str) -> str:
    domain = host_name(text.removeprefix("."))
    if text and ("." not in domain or ":" in text or is_ip_address(domain)):
        raise ValueError("expected a domain with a dot, such as example.org, and no scheme or port")
    return domain


def _route_prefix(path: str) -> str:
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)+/?", path, re.ASCII):
        raise ValueError("expected a path below the root, such as /auth")
    return path.rstrip("/")


def _cookie_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", name, re.ASCII):
        raise ValueError("expected letters, digits, '_', '.' or '-'; __Host- is added for you")
    return name


def _app_cookies(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names) > MAX_APP_COOKIES:
        raise ValueError(f"expected at most {MAX_APP_COOKIES} names")
    for name in names:
        if not re.fullmatch(r"[\w.-]{1,100}", name, re.ASCII):
            raise ValueError(f"{name!r} is not a cookie's name; write each in full, without quotes")
    return tuple(dict.fromkeys(names))


def _cookie_secure(raw: Any) -> bool | None:
    try:
        return None if str(raw).strip().lower() == "auto" else boolean(raw)
    except ValueError:
        raise ValueError("expected auto, true or false, with nothing after it") from None


def _cache_control(raw: Any) -> str:
    text = str(raw).strip()
    if text.lower() in ("", "off", "false", "no", "none", "0"):
        return ""
    directive = r"[a-z]+(-[a-z]+)+(=\d+)?|private|public|immutable"
    if not all(re.fullmatch(directive, one.strip(" "), re.I | re.A) for one in text.split(",")):
        raise ValueError("expected off, or a header's value such as no-store or private, no-cache")
    return text


def _proxies(peers: tuple[Any, ...]) -> tuple[str, ...]:
    return tuple(peer if peer == "unix" else str(ipaddress.ip_network(str(peer))) for peer in peers)


def _base_url(url: str) -> str:
    if url and not (
        re.fullmatch(r"https?://[^\s/?#@\\]+(/[^\s?#\\]*)?", url)
        and url.isascii()
        and url.isprintable()
        and urlsplit(url).hostname
        and urlsplit(url).port != 0
    ):
        raise ValueError("expected a URL such as https://example.org or https://example.org/app")
    return url.rstrip("/")


def is_ip_address(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return False


def positive(duration: timedelta) -> timedelta:
    if not duration:
        raise ValueError("expected a duration above zero")
    return duration


def _password_length(length: int) -> int:
    if not MIN_PASSWORD_LENGTH <= length <= 64:
        raise ValueError(f"expected a number from {MIN_PASSWORD_LENGTH} to 64")
    return length


def _banned_words(lines: tuple[str, ...]) -> tuple[str, ...]:
    entries = tuple(one.strip() for line in lines for one in line.split(",") if one.strip())
    for entry in entries:
        if sum(map(str.isalnum, entry)) < MIN_BANNED_LENGTH:
            raise ValueError(f"{entry!r} has fewer than {MIN_BANNED_LENGTH} letters or digits")
    return entries


def _blocklist(path: Path) -> Path:
    read_entries(path)
    return path


def _image(path: Path) -> Path:
    read_image(path)
    return path


def _color(text: str) -> str:
    """Return `#RGB` or `#RRGGBB` as `#rrggbb`."""
    if not re.fullmatch(r"(#([0-9a-fA-F]{3}){1,2})?", text):
        raise ValueError("expected a colour such as #0b6b4f or #06c, without quotes or a comment")
    return (re.sub(r"\w", r"\g<0>\g<0>", text) if len(text) == len("#rgb") else text).lower()


def language_tag(name: str) -> str | None:
    """Return `pt_BR` or `pt-BR` as `pt-br`, or None if it names no language."""
    tag = name.strip().lower().replace("_", "-")
    return tag if re.fullmatch(r"[a-z]{2,3}(-[a-z0-9]{2,8}){0,2}", tag) else None


def _language(name: str) -> str:
    tag = "" if name.strip().lower() in ("", "auto") else language_tag(name)
    if tag is None:
        raise ValueError("expected auto, or one language such as de or pt-BR")
    return tag


def _folder(path: Path) -> Path:
    try:
        if path.is_dir():
            return path
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    raise ValueError(f"{path} is not a folder")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every field is described in docs/reference/settings.md."""

    database_url: str = setting("sqlite:///authmw.db", secret=True, parse=_unquoted_line)
    auto_migrate: bool = True
    start_without_database: bool = False
    secret: tuple[str, ...] = setting((), secret=True, parse=checked_secrets)

    method: tuple[Any, ...] = setting((), parse=_methods)
    plugin_dir: Path | None = setting(None, parse=_folder)

    features: tuple[str, ...] = ()
    require_mfa: tuple[Any, ...] = setting((), lines=True, parse=_mfa_groups)
    mailer: Any = setting(None, parse=function)
    mail_from: str = setting("", parse=_one_line)

    prefix: str = setting("/auth", parse=_route_prefix)
    require_login: tuple[str, ...] = setting((), parse=_prefixes)
    require_group: Mapping[str, tuple[str, ...]] = setting(
        {}, parse=_named_prefixes("require_group", "group")
    )
    permission: Mapping[str, tuple[str, ...]] = setting({}, lines=True, parse=_permissions)
    require_permission: Mapping[str, tuple[str, ...]] = setting(
        {}, parse=_named_prefixes("require_permission", "permission")
    )
    public: tuple[str, ...] = setting((), parse=_public_paths)
    bypass: tuple[str, ...] = setting((), parse=_prefixes)
    cache_control: Any = setting("no-store", parse=_cache_control)  # empty is "off"
    admin_group: str = setting("", parse=_unquoted_line)

    before_login: Any = setting(None, parse=function)
    listeners: tuple[Any, ...] = setting((), parse=_functions)

    session_idle: timedelta = setting(timedelta(hours=1), parse=positive)
    session_lifetime: timedelta = setting(timedelta(hours=24), parse=positive)
    remember_for: timedelta = timedelta(days=30)
    websocket_recheck: timedelta = setting(timedelta(seconds=60), parse=positive)

    cookie_name: str = setting("authmw", parse=_cookie_name)
    cookie_secure: bool | str | None = setting(None, parse=_cookie_secure)  # None is "auto"
    cookie_domain: str = setting("", parse=_cookie_domain)
    app_cookies: tuple[str, ...] = setting((), parse=_app_cookies)
    trusted_proxies: tuple[Any, ...] = setting((), parse=_proxies)
    trusted_origins: tuple[str, ...] = setting((), parse=_origins)
    base_url: str = setting("", parse=_base_url)

    password_min_length: int = setting(MIN_PASSWORD_LENGTH, parse=_password_length)
    password_banned_words: tuple[str, ...] = setting((), lines=True, parse=_banned_words)
    password_blocklist: Path | None = setting(None, parse=_blocklist)
    login_by_email: bool = True
    reveal_login_errors: bool = False
    site_name: str = setting("", parse=_one_line)
    logo: Path | None = setting(None, parse=_image)
    accent_color: str = setting("", parse=_color)
    template_dir: Path | None = setting(None, parse=_folder)
    language: str = setting("", parse=_language)  # empty is "auto"
    locale_dir: Path | None = setting(None, parse=_folder)
    audit_retention: timedelta | None = setting(None, parse=positive)  # None: set in the panel

    clock: Clock = setting(time)

    @property
    def protects_paths(self) -> bool:
        return bool(self.require_login or self.require_group or self.require_permission)


Families = dict[str, dict[str, Any]]

# These settings were added later, so a site's method that already has such a name may keep it.
LATER_FAMILIES = ("permission", "require_permission")  # as in `permission.publish`
_LATER_KEYS = ["app_cookies", "before_login", "cache_control", "listeners", "login_by_email"]
_LATER_KEYS += ["cookie_domain", "trusted_origins", "start_without_database", *LATER_FAMILIES]
_LATER_KEYS += ["logo", "accent_color", "websocket_recheck"]
RESERVED_KEYS = [key for key in known_keys(Settings) if key not in _LATER_KEYS]


def flatten(*sources: Mapping[str, Any]) -> dict[str, Any]:
    """Merge settings into the ini's dotted form. Later sources win, and None means "not given"."""
    flat: dict[str, Any] = {}
    for source in sources:
        if not hasattr(source, "items"):
            raise ConfigError(f"settings: expected a mapping, not {type(source).__name__}.")
        for key, value in source.items():
            if isinstance(value, Mapping):
                family = {f"{key}.{inner}": one for inner, one in value.items()}
                # None is kept if nothing else is set, so that a group with no paths is reported.
                for name, one in family.items():
                    flat[name] = flat.get(name) if one is None else one
            elif value is not None:
                flat[str(key)] = value
    return flat


def split_families(
    flat: Mapping[str, Any], taken: Collection[str] = ()
) -> tuple[dict[str, Any], Families]:
    """Separate the middleware's own keys from those of methods, such as `ldap.url`.

    `taken` are the LATER_FAMILIES whose names the site's own methods have.
    """
    ours = {*RESERVED_KEYS, *LATER_FAMILIES}.difference(taken)
    own: dict[str, Any] = {}
    families: Families = {}
    for key, value in flat.items():
        family, dot, rest = key.partition(".")
        if dot and family not in ours:
            families.setdefault(family, {})[rest] = value
        else:
            own[key] = value
    return own, families


def _indented_keys(flat: Mapping[str, Any]) -> dict[str, str]:
    """Find indented ini settings, which join the value above. A lost rule would open the site."""
    keys = known_keys(Settings)
    found = {key: swallowed_key(one, keys) for key, one in flat.items() if isinstance(one, str)}
    return {key: swallowed for key, swallowed in found.items() if swallowed}


def read_settings(
    flat: Mapping[str, Any], taken: Collection[str] = ()
) -> tuple[Settings, Families, list[str]]:
    """Return the settings, the methods' raw families, and every problem found.

    A bad value leaves its default in place so that the caller can look for further problems.
    """
    indented = _indented_keys(flat)
    own, families = split_families({key: flat[key] for key in flat if key not in indented}, taken)
    values, problems = read_fields(Settings, own)
    problems += [
        f"{key}: its value runs on into {swallowed}. Remove the indent before that line."
        for key, swallowed in indented.items()
    ]
    if not all(hasattr(values.get("clock", time), name) for name in ("time", "sleep")):
        problems.append("clock: expected an object with time() and sleep().")
        del values["clock"]
    return Settings(**values), families, problems
