"""Translating the `detail` of an audit log event for display.

Details are stored as short English text, which exports and listeners get unchanged. Rows outlive
releases, so a pattern stays here even when no code writes it any more.
"""

import re
from collections.abc import Callable

from authmw.i18n.languages import Translator
from authmw.store.events import Row

# For each event kind, patterns and their message ids. The first full match wins.
_PATTERNS = {
    "user_added": {"admin": "AS_ADMIN", "registered": "REGISTERED"},
    "user_linked": {"(?P<method>.+)": "LINKED"},
    "password_changed": {"by a link": "BY_LINK"},
    "groups_changed": {
        "joined (?P<name>.+)": "JOINED",
        "left (?P<name>.+)": "LEFT",
        "also granted (?P<name>.+)": "ALSO_GRANTED",
        "still in (?P<name>.+)": "STILL_IN",
        "created (?P<name>.+)": "GROUP_CREATED",
        "deleted (?P<name>.+)": "GROUP_DELETED",
        r"imported (?P<number>\d+) into (?P<name>.+)": "IMPORTED_INTO",
        # Version 0.1 listed all that a method granted.
        "(?P<names>.+)": "ALL_GROUPS",
        "": "NO_GROUPS",
    },
    "throttle_cleared": {"(?P<address>.+)": "FOR_ADDRESS"},
    "admin_changed": {"promoted": "PROMOTED", "demoted": "DEMOTED"},
    "sessions_revoked": {
        r"everyone, sessions: (?P<number>\d+)": "EVERYONE",
        r"remembered devices: (?P<number>\d+)": "REMEMBERED_DEVICES",
        r"session (?P<number>\d+)": "ONE_SESSION",
        r"method taken out of use, sessions: (?P<sessions>\d+), "
        r"remember-me keys: (?P<keys>\d+), API tokens: (?P<tokens>\d+)": "METHOD_DROPPED",
    },
    "methods_changed": {"reset": "METHODS_RESET", "(?P<names>.+)": "SETTINGS"},
    "retention_changed": {r"from (?P<old>\S+) to (?P<new>\S+) days": "RETENTION"},
    "audit_exported": {"(?P<filters>.+)": "FILTERS"},
    "users_imported": {
        r"from (?P<source>.+): (?P<new>\d+) created, (?P<same>\d+) unchanged, "
        r"(?P<refused>\d+) refused": "IMPORTED"
    },
    "users_exported": {
        "with hashes": "WITH_HASHES",
        "list": "USER_LIST",
        "list (?P<filters>.+)": "FILTERED_USER_LIST",
    },
    "factor_added": {"recovery_code": "NEW_CODES", r"(?P<factor>\w+)": "FACTOR"},
    "factor_removed": {r"(?P<factor>\w+)": "FACTOR"},
    "recovery_code_used": {r"left: (?P<number>\d+)": "CODES_LEFT"},
    "token_added": {r"(?P<number>\d+): (?P<name>.+)": "TOKEN"},
    "token_revoked": {
        r"(?P<number>\d+): (?P<name>.+)": "TOKEN",
        r"all (?P<number>\d+): (?P<reason>.+)": "ALL_TOKENS",
    },
    "email_changed": {
        r"(?P<old>\S+) to (?P<new>\S+)": "EMAIL",
        r" to (?P<new>\S+)": "FIRST_EMAIL",
        r"(?P<old>\S+) to ": "EMAIL_REMOVED",
    },
    "user_renamed": {"(?P<name>.+)": "RENAMED"},
    "display_name_changed": {"(?P<name>.+)": "DISPLAY_NAME", "": "NO_DISPLAY_NAME"},
    "signed_in": {
        "login": "LOGIN",
        "link": "BY_LINK",
        "autologin": "AUTOLOGIN",
        "remember": "REMEMBER",
        "basic": "BASIC",
        r"(?P<origin>\w+) (?P<factor>\w+)": "WITH_FACTOR",
    },
}

# Why a session or token was ended, or a sign-in refused.
_REASONS = {
    "revoked": "REVOKED",
    r"revoked by (?P<method>\S+)": "REVOKED_BY",
    "replaced": "REPLACED",
    "too many sessions": "TOO_MANY_SESSIONS",
    "linked|user_linked": "WAS_LINKED",
    "password_changed": "PASSWORD_CHANGED",
    "user_deactivated|the account is inactive|LOGIN_ERROR_ACTIVE ACTIVE_ERROR": "INACTIVE",
    "user_deleted": "USER_DELETED",
    "factor_added": "FACTOR_ADDED",
    "factor_removed|factors_cleared": "FACTOR_REMOVED",
    "its method is no longer configured": "METHOD_GONE",
    r"(?P<method>\S+) no longer accepts it": "NOT_ACCEPTED",
    "a second factor is required": "FACTOR_REQUIRED",
    "its remember-me key was copied": "KEY_COPIED",
    "its browser's session was refused": "SESSION_REFUSED",
    "it is unknown": "TOKEN_UNKNOWN",
    "it has expired": "TOKEN_EXPIRED",
    "LOGIN_SUCCESS|LOGIN_SUCCESS_CREATE_PROFILE": "ACCEPTED",
    "LOGIN_CONTINUE TOKEN_REQUIRED": "TOKEN_REQUIRED",
    "LOGIN_ERROR_USERNAME": "UNKNOWN_NAME",
    "LOGIN_ERROR_PASSWORD": "WRONG_PASSWORD",
    "LOGIN_ERROR_ACTIVE": "NOT_ADMITTED",
    "LOGIN_ERROR_EXTERNAL_AUTH": "OUTAGE",
    "LOGIN_ERROR_ATTEMPTS": "THROTTLED",
    "LOGIN_ERROR_ATTEMPTS .* by account and address": "THROTTLED_NAME_AND_ADDRESS",
    "LOGIN_ERROR_ATTEMPTS .* by account": "THROTTLED_NAME",
    "LOGIN_ERROR_ATTEMPTS .* by address": "THROTTLED_ADDRESS",
    "LOGIN_ERROR_ATTEMPTS .* by (device|known devices.*)": "THROTTLED_DEVICE",
    "LOGIN_ERROR_ATTEMPTS .* by (second factor|short codes)": "THROTTLED_FACTOR",
    "LOGIN_ERROR_ATTEMPTS .* by parallel attempts": "THROTTLED_PARALLEL",
    "LOGIN_ERROR_ACTIVE (?P<origin>autologin|remember)": "INACTIVE_UNASKED",
    "LOGIN_ERROR_ACTIVE (?P<origin>autologin|remember) (?P<message>.+)": "REFUSED_UNASKED",
    "LOGIN_ERROR_EXTERNAL_AUTH (?P<message>.+)": "OUTAGE_WITH",
    "LOGIN_ERROR_[A-Z]+ (?P<message>.+)": "REFUSED_WITH",
}
_PATTERNS |= dict.fromkeys(("session_ended", "sign_in_failed", "login_tried"), _REASONS)
_FACTORS = {"totp": "TOTP", "passkey": "PASSKEY", "recovery_code": "RECOVERY_CODE"}


class Details:
    def __init__(self, translator: Translator, method_name: Callable[[str], str]) -> None:
        self._translator = translator
        # These groups are codes that need translating too. Others are user input, shown as is.
        self._parts: dict[str, Callable[[str], str]] = {
            "method": method_name,
            "message": translator,
            "reason": lambda text: self._translate(_REASONS, text),
            "origin": lambda text: self._translate(_PATTERNS["signed_in"], text),
            "factor": lambda text: self._translate(_FACTORS, text),
        }

    def of(self, row: Row) -> str:
        return self._translate(_PATTERNS.get(row.kind, {}), row.detail)

    def _translate(self, patterns: dict[str, str], text: str) -> str:
        for pattern, message in patterns.items():
            if found := re.fullmatch(pattern, text):
                parts = found.groupdict().items()
                values = {name: self._parts.get(name, str)(part) for name, part in parts}
                return self._translator(f"DETAIL_{message}", **values)
        return text
