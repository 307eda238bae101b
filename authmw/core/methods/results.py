"""Validating what plugin hooks return. Anything but a clear success is a refusal or an error."""

import dataclasses
import json
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from authmw.base import model, names
from authmw.base.errors import AccountError, AuthError
from authmw.base.logs import log
from authmw.base.model import LoginResult, LoginStatus, Profile, SessionRow
from authmw.passwords.hashing import is_hash

MAX_SESSION_DATA_BYTES = 16 * 1024
MAX_ATTRIBUTES_BYTES = 4096
MAX_ATTRIBUTES_DEPTH = 16  # far from the recursion limit, at which a request could not parse them
MAX_MEMO_BYTES = 512
MAX_URL_LENGTH = 8000
MAX_GROUPS = 2000
_MAX_CACHED_LISTS = 128
_MAX_INTEGER = 2**31 - 1
_STATUSES = [status for status in LoginStatus if status is not model.LOGIN_CONTINUE]
_URL = re.compile(r"(https?://[^/\\]|/(?![/\\]))[!-~]*")


class BadAnswer(AuthError):
    """A hook returned a value that the plugin contract does not allow."""


class Claim(NamedTuple):
    """The user whom a method has authenticated: an account's id, or a validated profile."""

    who: int | Profile
    data: str | None  # session_data, as JSON


class Verdict(NamedTuple):
    status: LoginStatus
    error_msg: str = ""
    claim: Claim | None = None


def read_login(answer: object) -> Verdict:
    if isinstance(answer, LoginResult):
        answer = vars(answer)
    if not isinstance(answer, Mapping) or answer.get("status") not in _STATUSES:
        raise BadAnswer("expected a LoginResult, or a dict whose 'status' is a LOGIN_* constant")
    status = LoginStatus(answer["status"])
    if status not in (model.LOGIN_SUCCESS, model.LOGIN_SUCCESS_CREATE_PROFILE):
        return Verdict(status, str(answer.get("error_msg") or ""))
    row = _row(answer.get("user_row"))
    if status is model.LOGIN_SUCCESS_CREATE_PROFILE:
        row.pop("user_id", None)
    claim = _claim(row)
    if claim.who == model.ANONYMOUS:
        raise BadAnswer("LOGIN_SUCCESS came with the anonymous row")
    return Verdict(status, "", claim)


def read_autologin(answer: object) -> Claim | None:
    claim = _claim(_row(answer)) if answer else None
    return claim if claim and claim.who != model.ANONYMOUS else None


def read_validation(answer: object, asked: SessionRow) -> bool | Profile:
    if answer is True or answer is asked:
        return True
    if not answer:
        return False
    row = _row(answer)
    if row.get("user_id") not in (None, asked.user_id):
        return False
    if row.get("user_id") and row.get("groups") in (asked.groups, list(asked.groups)):
        # The hook returned our row. Groups assigned by hand must not become the method's.
        del row["groups"]
    return True if row.keys() == {"user_id"} and row["user_id"] else _profile(row)


def read_url(answer: object) -> str:
    is_text = isinstance(answer, str) and answer.isascii() and answer.isprintable()
    if not (is_text and _URL.fullmatch(url := str(answer)) and len(url) <= MAX_URL_LENGTH):
        raise BadAnswer(
            f"expected an escaped http(s) URL or path of up to {MAX_URL_LENGTH} characters"
        )
    return url


def as_json(value: object, what: str, max_bytes: int) -> str:
    try:
        text = json.dumps(value, allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError):
        raise BadAnswer(f"{what!r} must be a JSON value") from None
    if len(text) > max_bytes:
        raise BadAnswer(f"{what!r} is larger than {max_bytes} bytes")
    return text


def _row(answer: object) -> dict[str, Any]:
    if isinstance(answer, Profile):
        return {field.name: getattr(answer, field.name) for field in dataclasses.fields(answer)}
    if not isinstance(answer, Mapping):
        raise BadAnswer(f"expected a user row or a profile, not {type(answer).__name__}")
    return dict(answer)


def _claim(row: Mapping[str, Any]) -> Claim:
    who = _profile(row) if row.get("user_id") is None else _integer(row, "user_id", 0, 2**63 - 1)
    data = row.get("session_data")
    stored = None if data is None else as_json(data, "session_data", MAX_SESSION_DATA_BYTES)
    return Claim(who, stored)


def _profile(row: Mapping[str, Any]) -> Profile:
    if "username" not in row:
        raise BadAnswer("a profile needs a 'username'")
    username = _valid(names.new_username, row["username"])
    email, external_id = row.get("user_email"), row.get("external_id")
    # phpBB's plugin documentation spells it with a capital.
    group_key = "Group_id" if "Group_id" in row else "group_id"
    groups, groups_unknown = _groups(row.get("groups"), bool(row.get("groups_unknown")))
    if email is not None:
        email = _valid_or_empty(names.reported_address, email, "user_email")
    return Profile(
        username,
        user_email=email,
        groups=groups,
        groups_unknown=groups_unknown,
        external_id=None if external_id is None else _valid(names.external_id, external_id),
        group_id=_integer(row, group_key, model.DEFAULT_GROUP_ID, _MAX_INTEGER),
        user_type=_integer(row, "user_type", model.USER_NORMAL, model.USER_FOUNDER),
        user_password=_password_hash(row.get("user_password")),
        source_id=_source_id(row.get("source_id")),
        display_name=_display_name(row.get("display_name")),
        attributes=_attributes(row.get("attributes")),
    )


def _integer(row: Mapping[str, Any], key: str, default: int, highest: int) -> int:
    value = default if row.get(key) is None else row[key]
    if not isinstance(value, int) or isinstance(value, bool) or not 0 <= value <= highest:
        raise BadAnswer(f"{key!r} must be a whole number from 0 to {highest}")
    return int(value)


def _valid(check: Callable[[str], str], value: Any) -> str:
    try:
        return check(value)
    except AccountError as error:
        raise BadAnswer(str(error)) from None


def _source_id(value: object) -> str | None:
    return None if value is None else _valid_or_empty(names.source_id, value, "source_id") or None


def _display_name(value: object) -> str | None:
    check = names.reported_display_name
    return None if value is None else _valid_or_empty(check, value, "display_name")


def _attributes(value: Any) -> Mapping[str, Any] | None:
    """Return malformed ones as none at all. The stored ones may grant what has been withdrawn."""
    if value is None:
        return None
    try:
        stored_attributes(value)
    except BadAnswer as error:
        log.warning("A profile's attributes were left out: %s.", error)
        return {}
    return dict(value)


def stored_attributes(value: object) -> str | None:
    """Return attributes as an account holds them, whatever their order. Raises BadAnswer."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise BadAnswer("'attributes' must be a mapping whose keys are strings")
    ordered = dict(sorted(value.items()))
    if _is_deeper(ordered, MAX_ATTRIBUTES_DEPTH):
        raise BadAnswer(f"'attributes' is nested more than {MAX_ATTRIBUTES_DEPTH} levels deep")
    return as_json(ordered, "attributes", MAX_ATTRIBUTES_BYTES) if ordered else None


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list | tuple):
        return False
    items = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in items)


def _groups(value: object, are_unknown: bool) -> tuple[tuple[str, ...] | None, bool]:
    """Return the groups to grant, and whether the user may be in further, unknown groups."""
    if value is None:
        return (() if are_unknown else None), are_unknown
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise BadAnswer("'groups' must be a list of names")
    given = tuple(value)
    # A method that caches its answer returns the same hundreds of groups on every request.
    check = _cached_groups if {str}.issuperset(map(type, given)) else _checked_groups
    groups, is_malformed = check(given)
    # A malformed name may be the very group that `require_mfa` names.
    return groups, are_unknown or is_malformed


def _checked_groups(value: Iterable[object]) -> tuple[tuple[str, ...], bool]:
    """Return the valid names in order, and whether there were others."""
    given = (name for name in value if not _is_blank(name))
    checked = {_valid_or_empty(names.group_name, name, "groups") for name in given}
    groups = checked - {""}
    if len(groups) > MAX_GROUPS:
        raise BadAnswer(f"'groups' has more than {MAX_GROUPS} names")
    return tuple(sorted(groups)), "" in checked


_cached_groups = lru_cache(_MAX_CACHED_LISTS)(_checked_groups)


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _valid_or_empty(check: Callable[[str], str], value: Any, key: str) -> str:
    """Return the checked value, or "": a malformed e-mail address or group blocks no sign-in."""
    try:
        return check(value)
    except AccountError:
        # The value is not logged, since a value in the wrong field may be the password.
        log.warning("A malformed value in a profile's %s was left out.", key)
        return ""


def _password_hash(value: object) -> str | None:
    if not value:
        return None
    if not isinstance(value, str) or not is_hash(value):
        log.warning("A profile's user_password is not a supported hash, and was not stored.")
        return None
    return value
