"""What a plugin may ask of the site that it serves."""

import logging

from authmw.core import names
from authmw.core.context import Context
from authmw.core.lineup import Lineup
from authmw.core.ownership import outside_owner
from authmw.errors import AccountError, Unavailable
from authmw.model import Clock, LoginResult
from authmw.passwords.hashing import is_outdated
from authmw.store import users

log = logging.getLogger("authmw")


class Site:
    def __init__(self, context: Context, lineup: Lineup) -> None:
        self._context = context
        self._lineup = lineup

    @property
    def clock(self) -> Clock:
        return self._context.settings.clock

    def hash_password(self, password: str) -> str:
        """Return an argon2id hash, as a profile's `user_password` wants."""
        return self._context.hasher.hash(password)

    def verify_password(self, password: str, stored_hash: str | None) -> bool:
        """Check a password against a hash. A missing or unknown one never matches."""
        return self._context.hasher.verify(password, stored_hash)

    def check_stored_password(self, username: str, password: str) -> LoginResult:
        """Judge a password by authmw's own table, and replace its hash if that is outdated."""
        try:
            name_key = names.canonical(username)
        except AccountError:
            return LoginResult.unknown_user()
        with self._context.database.reading() as connection:
            account = users.by_name(connection, name_key)
            if account and outside_owner(account, self._lineup.methods):
                account = None  # removal from a directory must not fall through to a local password
            stored = users.password_hash(connection, account.user_id) if account else None
        matches = self.verify_password(password, stored)
        if account is None:
            return LoginResult.unknown_user()
        if not matches or stored is None:
            return LoginResult.wrong_password()
        if not account.may_sign_in:
            return LoginResult.inactive()
        if is_outdated(stored):
            self._rehash(account.user_id, stored, password)
        return LoginResult.success({"user_id": account.user_id})

    def _rehash(self, user_id: int, old: str, password: str) -> None:
        try:
            new = self.hash_password(password)
            with self._context.database.transaction() as connection:
                users.replace_hash(connection, user_id, old, new)
        except Unavailable as error:
            log.warning("An outdated hash was left for the next sign-in. %s", error)
