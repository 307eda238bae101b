"""Verifying phpBB hashes. A mark (prefix) such as `{PHPBB+bom}` names the preprocessing rules."""

import re
from dataclasses import dataclass, field

from authmw.passwords import phpbb_formats
from authmw.passwords.phpbb_formats import CONVERTED
from authmw.passwords.phpbb_text import Rule, forms_of

_RULE = "|".join(re.escape(rule) for rule in Rule)
_MARK = re.compile(rf"\{{PHPBB((?:\+(?:{_RULE}))*)\}}")


@dataclass(frozen=True)
class Proof:
    """A verified password. `mark` plus the argon2id hash of `secret` can replace the old hash."""

    mark: str
    secret: bytes = field(repr=False)


def marked(stored: str, version: str = "", converted: bool = False) -> str:
    """Return a board's `user_password` with the {PHPBB} prefix. An empty one stays empty.

    `version` is the board's, the newest if empty. `converted` is 3.0's `user_pass_convert`.
    """
    if not stored:
        return ""
    if converted and not stored.startswith(CONVERTED):
        stored = CONVERTED + stored
    return _mark(_rules_of(version)) + stored


def is_marked(stored: str) -> bool:
    return _MARK.match(stored) is not None


def unmarked(stored: str) -> str:
    mark = _MARK.match(stored)
    return stored[mark.end() :] if mark else stored


def is_known(stored: str) -> bool:
    """Tell whether this is a marked hash that phpBB could check, within the limits."""
    return is_marked(stored) and phpbb_formats.check_for(unmarked(stored)) is not None


def prove(typed: str, stored: str) -> Proof | None:
    """Check a password against a marked hash."""
    mark = _MARK.match(stored)
    check = mark and phpbb_formats.check_for(stored[mark.end() :])
    if mark is None or check is None:
        return None
    rules = {Rule(name) for name in mark[1].split("+")[1:]}
    for secret, added in check(forms_of(typed, rules)):
        return Proof(_mark(rules | added), secret)
    return None


def _mark(rules: set[Rule]) -> str:
    return "{" + "+".join(["PHPBB", *sorted(rules)]) + "}"


def _rules_of(version: str) -> set[Rule]:
    found = re.match(r"\s*3\.([0-3])\b(?:\.([0-9]{1,3}))?", version)
    if found is None:
        return set()
    if found[1] == "0":
        return {Rule.UNCOMPOSED}
    release = (int(found[1]), int(found[2] or 999))
    return {Rule.BOM} if release < (2, 10) or release == (3, 0) else set()
