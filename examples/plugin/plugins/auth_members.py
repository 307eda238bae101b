"""The method "members": names and password hashes in the JSON file at `members.path`."""

import json
from pathlib import Path

from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError

from authmw import LoginResult, Profile


def init_members(config):
    """Tell `authmw check` what to fix."""
    if not Path(config["path"]).is_file():
        return f"There is no {config['path']}. Make it with add_member.py."
    return False


def login_members(username, password, config):
    name = username.lower()
    stored = _members(config).get(name)
    if stored is None:
        return LoginResult.unknown_user()
    try:
        PasswordHasher().verify(stored, password)
    except VerifyMismatchError:
        return LoginResult.wrong_password()
    # authmw makes the account at the first sign-in, and finds it by this id afterwards.
    return LoginResult.success(Profile(name, external_id=name))


def validate_session_members(user_row, config):
    """Runs on every request. If it raises, the visitor gets 503 and keeps the session."""
    return user_row.external_id in _members(config)


def _members(config):
    return json.loads(Path(config["path"]).read_bytes())
