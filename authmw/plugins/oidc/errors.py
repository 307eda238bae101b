"""The exception for a rejected token or provider response, and OAuth error codes for the log."""

import re

from authmw.base.errors import AuthError

_ERROR_CODE = re.compile(r"[a-z_]{1,40}")


class Refused(AuthError):
    """Its message says why, for the log, and never quotes what was sent."""


def error_code(value: object) -> str:
    """Return an OAuth error code if it is well formed, and so safe to log."""
    return value if isinstance(value, str) and _ERROR_CODE.fullmatch(value) else "an error"
