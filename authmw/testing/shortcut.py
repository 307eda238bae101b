"""`login_as`: signing a test client in without a password."""

import secrets
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import Any
from unittest import mock
from wsgiref.types import StartResponse, WSGIEnvironment

from authmw.base import names
from authmw.base.errors import AccountError, ConfigError
from authmw.base.model import LOCAL_METHOD, USER_FOUNDER, USER_NORMAL, LoginResult, User
from authmw.base.records import Account, Proof
from authmw.core.accounts.accounts import require_account, transfer_ownership
from authmw.core.cookies import Jar
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.hooks import Hook
from authmw.core.methods.method import Method
from authmw.core.methods.results import stored_attributes
from authmw.core.request import RequestInfo
from authmw.core.sessions.before_login import Refused
from authmw.core.sessions.sessions import Inactive
from authmw.features.services import Services
from authmw.middleware import AuthMiddleware
from authmw.store.accounts import groups as stored_groups
from authmw.store.accounts import users as stored_users
from authmw.testing.permissions import groups_granting, permission_names
from authmw.web.reply import Reply

# A sign-in method that accepts no password and never invalidates a session.
_STUB_METHOD = Method("login_as", {"login": Hook("login", LoginResult.unknown_user, {})})
_patching = threading.Lock()


def login_as(
    client: Any,
    username: str,
    *,
    groups: Iterable[str] | None = None,
    permissions: Iterable[str] | None = None,
    admin: bool | None = None,
    path: str = "/",
    email: str | None = None,
    method: str | None = None,
    source_id: str | int | None = None,
    display_name: str | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> User:
    """Sign a WebTest `TestApp` or a Flask test client in, and return the user row.

    The user is made if missing. A keyword that describes the user replaces what they had.
    `permissions` does so by putting the user in a group that grants each.
    `method` is the one that owns the account. For a new user it defaults to
    `db`, or to the first other method if the site lacks `db` or a `source_id` is given.
    `path` is any path or URL at which the client reaches the middleware. The session is a real
    one, counts as having passed a second factor, and replaces any that the client held.
    """
    wanted = None if groups is None else set(names.group_names(groups))
    granted = None if permissions is None else permission_names(permissions)
    columns: dict[str, Any] = {}
    if email is not None:
        columns["user_email"] = names.email_address(email)
    if source_id is not None:
        columns["source_id"] = names.source_id(source_id)
    if display_name is not None:
        columns["display_name"] = names.display_name(display_name)
    if attributes is not None:
        columns["attributes"] = stored_attributes(attributes)
    if method is not None:
        names.require_method_name(method)

    def sign_in(site: Services, request: RequestInfo, jar: Jar) -> User:
        user = _owned_user(site, username, method, is_from_outside=source_id is not None)
        joined = wanted
        if granted is not None:
            others = {*user.groups} - {*site.context.user_rows.grants} if wanted is None else wanted
            joined = groups_granting(site.context, granted, others)
        account = _prepared_account(site, user, joined, admin, columns)
        proof = Proof(account, _method_without_validation(site.chain), factor=_STUB_METHOD.name)
        try:
            identity = site.sessions.open(proof, request)
        except Refused as refusal:
            raise AccountError(f"before_login refused {account.username!r}: {refusal}") from None
        except Inactive:
            raise AccountError(f"{account.username!r} is not active.") from None
        site.revocation.replace(request, jar)
        jar.clear_remember()
        jar.set_session(identity.token)
        return identity.user

    return _in_one_request(client, path, sign_in)


def _in_one_request(
    client: Any, path: str, act: Callable[[Services, RequestInfo, Jar], User]
) -> User:
    """Send a marked request, and run `act` in place of the first AuthMiddleware that gets it.

    Only a real request finds the middleware inside any wrappers, and the right cookie name.
    """
    mark = secrets.token_urlsafe()
    outcome: Future[User] = Future()

    def intercept(
        self: AuthMiddleware, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        if environ.get("HTTP_X_AUTHMW_TEST") != mark:
            return ordinary(self, environ, start_response)
        request = RequestInfo(environ, self._pipeline.proxies)
        jar = Jar(self._pipeline.cookies, request)
        try:
            outcome.set_result(act(self._services, request, jar))
        except Exception as error:  # raised outside, where no wrapper can turn it into a 500
            outcome.set_exception(error)
        reply = Reply(200, "", "text/plain")
        site = self._services
        for cookie in jar.outgoing.values():
            if site.context.domain.is_outside(request):  # such as localhost
                cookie = cookie.replace(f"; Domain={site.settings.cookie_domain}", "")
            # Test clients speak plain http by default, even to a site that is set up for https.
            reply.with_header("Set-Cookie", cookie.replace("; Secure", ""))
        return reply(environ, start_response)

    with _patching:
        ordinary = AuthMiddleware.__call__
        with mock.patch.object(AuthMiddleware, "__call__", intercept):
            status = _get(client, path, {"X-Authmw-Test": mark})
    if not outcome.done():
        raise ConfigError(
            f"A request for {path} was answered with {status} and met no AuthMiddleware. Give the "
            "client the wrapped application, and give login_as the path= at which it is mounted."
        )
    return outcome.result()


def _get(client: Any, path: str, headers: dict[str, str]) -> int:
    if hasattr(client, "cookiejar"):  # WebTest
        return int(client.get(path, headers=headers, expect_errors=True).status_code)
    if hasattr(client, "open"):  # Flask and Werkzeug
        return int(client.get(path, headers=headers, buffered=True).status_code)
    raise TypeError(
        f"Expected a WebTest TestApp or Flask's app.test_client(), not {type(client).__name__}."
    )


def _owned_user(site: Services, username: str, method: str | None, is_from_outside: bool) -> User:
    """Find or create the user and set its method, since a method may not adopt a local account."""
    user, methods = site.users.find(username), site.chain.fresh()
    if user is None:
        user = site.users.add(username)
        if method is None and (is_from_outside or LOCAL_METHOD not in methods):
            outside = (name for name in methods if name not in (LOCAL_METHOD, _STUB_METHOD.name))
            method = next(outside, None)
    if method and method != require_account(site.context, user).method:
        with site.sessions.account_transaction(user.user_id, "linked") as transaction:
            transfer_ownership(transaction, method, None)
    return user


def _prepared_account(
    site: Services, user: User, groups: set[str] | None, admin: bool | None, columns: dict[str, Any]
) -> Account:
    with site.database.transaction() as connection:
        if columns:
            stored_users.update(connection, user.user_id, **columns)
        if groups is not None:
            # Not through `users`, which leaves alone the groups that a method has granted.
            for group in set(user.groups) - groups:
                stored_groups.leave(connection, user.user_id, group)
        if admin is not None and user.user_type in (USER_NORMAL, USER_FOUNDER):
            user_type = USER_FOUNDER if admin else USER_NORMAL
            stored_users.update(connection, user.user_id, user_type=user_type)
    for group in groups or ():
        site.users.add_to_group(user, group)
    return require_account(site.context, user)


def _method_without_validation(chain: MethodChain) -> str:
    """Return a method that has no `validate_session` hook, adding one if necessary."""
    methods = chain.fresh()
    if LOCAL_METHOD in methods and "validate_session" not in methods[LOCAL_METHOD].hooks:
        return LOCAL_METHOD
    if _STUB_METHOD.name not in methods:
        load = chain._load
        chain._load = lambda saved: [*load(saved), _STUB_METHOD]
        chain._reload()
    return _STUB_METHOD.name
