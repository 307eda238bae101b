"""`Site`, the plugins' API for reading site settings, checking passwords and ending sessions."""

from collections.abc import Mapping

from webob import Request

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.logs import logging_outage
from authmw.base.model import Clock, LoginResult
from authmw.core.accounts.accounts import outside_owner, why_inactive
from authmw.core.context import Context
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.core.sessions.revocation import Revocation
from authmw.passwords.hashing import is_outdated
from authmw.store.accounts import users


class Site:
    def __init__(self, context: Context, chain: MethodChain, revocation: Revocation) -> None:
        self._context = context
        self._chain = chain
        self._revocation = revocation

    @property
    def clock(self) -> Clock:
        return self._context.settings.clock

    @property
    def base_url(self) -> str:
        return self._context.settings.base_url

    @property
    def admin_group(self) -> str:
        return self._context.settings.admin_group

    @property
    def has_trusted_proxies(self) -> bool:
        return bool(self._context.settings.trusted_proxies)

    def is_from_trusted_proxy(self, request: Request) -> bool:
        """Tell whether the request's socket peer is in `trusted_proxies`."""
        return self._context.proxies.is_from_proxy(request.environ)

    def callback_url(self, method: str, request: Request | None = None) -> str:
        """Return the URL to which a provider sends users back, or "" without `base_url`.

        Where `base_url` has no path, only a request can tell where the site is mounted.
        """
        info = None if request is None else RequestInfo(request.environ, self._context.proxies)
        return self._context.public_url(info, f"/callback/{method}")

    def canonical_name(self, username: str) -> str | None:
        """Return the form in which authmw compares a username, or None if it is not valid."""
        try:
            return names.canonical(names.new_username(username))
        except AccountError:
            return None

    def end_sessions(
        self,
        method: str,
        *,
        external_id: str | None = None,
        session_data: Mapping[str, str] | None = None,
    ) -> int:
        """End a method's sessions and remember-me tokens by user, by session data, or by both.

        With `external_id` alone, all the user's sessions, remember-me tokens and API tokens end.
        Return the number of sessions.
        """
        if external_id is None and not session_data:
            raise ValueError("end_sessions needs an external_id or session_data.")
        return self._revocation.revoke_matching(method, external_id, session_data or {})

    def hash_password(self, password: str) -> str:
        """Return an argon2id hash, suitable for a profile's `user_password`."""
        return self._context.hasher.hash(password)

    def verify_password(self, password: str, stored_hash: str | None) -> bool:
        """Check a password against a hash. A missing or unknown one never matches."""
        return self._context.hasher.verify(password, stored_hash)

    def check_stored_password(self, username: str, password: str) -> LoginResult:
        """Check a password against authmw's own table, and replace its hash if that is outdated."""
        name_key = self.canonical_name(username)
        if name_key is None:
            return LoginResult.unknown_user()
        with self._context.database.reading() as connection:
            account = users.by_name(connection, name_key)
            if account and outside_owner(account, self._chain.methods):
                account = None  # removal from a directory must not fall through to a local password
            stored = users.password_hash(connection, account.user_id) if account else None
        matches = self.verify_password(password, stored)
        if account is None:
            return LoginResult.unknown_user()
        if not matches or stored is None:
            return LoginResult.wrong_password()
        if not account.may_sign_in:
            return LoginResult.inactive(why_inactive(account))
        if is_outdated(stored):
            self._rehash(account.user_id, stored, password)
        return LoginResult.success({"user_id": account.user_id})

    def _rehash(self, user_id: int, old: str, password: str) -> None:
        with logging_outage(
            "Upgrading an outdated password hash was postponed to the next sign-in."
        ):
            new = self._context.hasher.rehash(password, old)
            self._context.database.write(users.replace_hash, user_id, old, new)
