"""Fuzz targets for settings and usernames."""

import unicodedata
from datetime import timedelta
from fractions import Fraction

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import MAX_NAME_LENGTH
from authmw.config.declared import duration
from authmw.config.patterns import Pattern
from authmw.config.settings import read_settings
from authmw.core.access import target as access
from authmw.core.access.configured import problems_in, site_rules
from authmw.core.proxies import Proxies
from authmw.web.forms.parsing import MAX_BODY_BYTES
from tests.fuzz.target import Target, fields, quickly, stretched

_UNITS = {"s": 1, "m": 60, "h": 60 * 60, "d": 24 * 60 * 60}


def durations(data):
    text = stretched(data, 8000).decode(errors="replace")
    found, seconds = quickly(duration, text, refusal=ValueError), _seconds(text.strip())
    if seconds is None or seconds > 3650 * _UNITS["d"]:
        assert found is None
    else:
        assert found is not None
        assert abs(found // timedelta(microseconds=1) - seconds * 10**6) <= 1


def _seconds(text):
    number, unit = (text[:-1].removesuffix(" "), text[-1]) if text[-1:] in _UNITS else (text, "s")
    whole, dot, part = number.partition(".")
    if not (number.isascii() and whole.isdigit() and (part.isdigit() or not dot)):
        return None
    return Fraction(number) * _UNITS[unit] if len(whole) <= 10 and len(part) <= 6 else None


DURATIONS = Target(
    durations,
    ["90", " 1.5 h ", "15m", "3650d", "3651d", "9999999999d", "-1s", "1e3", "٣s", "1h30m", "<<9>>"],
    [*"smhd. ", "000", "999", "inf", "nan", "\n"],
)

# None of these opens a file or imports a module.
_KEYS = (
    *("auto_migrate", "features", "require_mfa", "mail_from", "prefix", "require_login", "public"),
    *("require_group", "require_group.staff", "bypass", "admin_group", "session_idle", "language"),
    *("cookie_name", "cookie_secure", "trusted_proxies", "base_url", "password_min_length"),
    *("audit_retention", "secret"),
)
_SECRET = "never-to-be-shown"


def settings(data):
    key, value = (one.decode(errors="replace") for one in fields(data, 2))
    key = key if key in _KEYS else _KEYS[sum(map(ord, key)) % len(_KEYS)]
    value += _SECRET if key == "secret" else ""
    read, _, problems = quickly(read_settings, {key: value})
    rules = site_rules(read)
    problems += problems_in(read)
    Proxies(read)
    assert all(problem.startswith(key.partition(".")[0]) for problem in problems)
    assert key != "secret" or _SECRET not in str(problems) + repr(read)
    if key in ("require_login", "require_group.staff") and not problems:
        for prefix in value.replace(",", " ").split():
            path = Pattern.parse(prefix).path.encode().decode("latin-1")
            assert rules.need(access.Target([path])).login


SETTINGS = Target(
    settings,
    [
        "require_login||/a, /café/\n/b.c",
        "require_group.staff||/reports",
        "require_login||write:/wiki read:Ops.example.org.:8443/ [::1]/a",
        "trusted_origins||https://app.example.org http://localhost:5173/",
        "cookie_domain||.Example.org",
        "public||/a\n  require_login = /",
        "trusted_proxies||unix 10.0.0.0/8 ::ffff:10.0.0.0/104",
        "base_url||https://[::1]:8443/app",
        "cookie_secure||false ; dev",
        "password_min_length||12",
        "features||totp reset",
        "admin_group||a  b",
        "language||pt_BR",
        "secret||short\n",
    ],
    [*_KEYS, "||", "\n", " = ", "/", "%2f", "::ffff:", "https://", "e\u0301"],
)

# Unicode's Default_Ignorable_Code_Point, which browsers draw as nothing: each range's two ends.
_IGNORABLE = (
    "\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b\u180f\u200b\u200f\u202a\u202e\u2060\u2065\u206f"
    "\u3164\ufe00\ufe0f\ufeff\uffa0\ufff0\ufff8\U0001bca0\U0001bca3\U0001d173\U0001d17a"
    "\U000e0000\U000e0fff"
)


def usernames(data):
    name = stretched(data, MAX_BODY_BYTES).decode(errors="ignore")
    key = quickly(names.canonical, name, refusal=AccountError)
    if key is None:
        return
    assert 0 < len(key) <= MAX_NAME_LENGTH
    assert not any(unicodedata.category(char) == "Cc" or char in _IGNORABLE for char in key)
    assert names.canonical(key) == key
    if shown := quickly(names.new_username, name, refusal=AccountError):
        assert names.canonical(shown) == key != "anonymous"
        assert len(shown.splitlines()) == 1
    forms = [unicodedata.normalize(form, name) for form in ("NFC", "NFD", "NFKC", "NFKD")]
    for spelling in (*forms, name.lower(), f" {name.replace(' ', '  ')} "):
        assert len(spelling) > MAX_NAME_LENGTH or names.canonical(spelling) == key


NAMES = Target(
    usernames,
    ["Mira  Ito", "ZOE\u0308", "Straße", "ΟΔΌΣ", "ｍi\u200dra", "Ａnonymous", "a\0b", "<<a>>"],
    [*_IGNORABLE, *"\u0301\u0316\u0345\u0307\u1100\u1161\u11a8\xa0İẞǅᾼΐﬁ¨㎒ﷺ", "<<", ">>"],
)
