"""`login_as`: signing a test client in without a password."""

import threading
from collections.abc import Callable, Coroutine, Iterable, Mapping
from concurrent.futures import Future
from typing import Any, TypedDict, Unpack, overload
from wsgiref.types import WSGIEnvironment

from authmw.app.adapter import Adapter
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
from authmw.store.accounts import groups as stored_groups
from authmw.store.accounts import users as stored_users
from authmw.testing import clients
from authmw.testing.intercept import intercepting
from authmw.testing.permissions import groups_granting, permission_names
from authmw.web.reply import Reply

# A sign-in method that accepts no password and never invalidates a session.
_STUB_METHOD = Method("login_as", {"login": Hook("login", LoginResult.unknown_user, {})})
_one_at_a_time = threading.Lock()  # or two calls could both find that a user is missing


class _Keywords(TypedDict, total=False):
    groups: Iterable[str] | None
    permissions: Iterable[str] | None
    admin: bool | None
    path: str
    email: str | None
    method: str | None
    source_id: str | int | None
    display_name: str | None
    attributes: Mapping[str, Any] | None


@overload
def login_as(client: clients.Client, username: str, **keywords: Unpack[_Keywords]) -> User: ...


@overload
def login_as(
    client: clients.AsyncClient, username: str, **keywords: Unpack[_Keywords]
) -> Coroutine[Any, Any, User]: ...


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
) -> User | Coroutine[Any, Any, User]:
    """Sign a test client in, and return the user row. With an asynchronous client, await it.

    The client may be Flask's, WebTest's, Starlette's, Quart's or one of httpx's.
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

    request = _MarkedRequest(client, path, sign_in)
    return request.send_async() if clients.is_async(client) else request.send()


class _MarkedRequest:
    """Runs `act` in the middleware that the client reaches, and gives the client the cookies."""

    def __init__(
        self, client: Any, path: str, act: Callable[[Services, RequestInfo, Jar], User]
    ) -> None:
        self._client, self._path, self._act = client, path, act
        self._outcome: Future[User] = Future()

    def send(self) -> User:
        with intercepting(self._answer) as headers:
            return self._result(clients.get(self._client, self._path, headers))

    async def send_async(self) -> User:
        with intercepting(self._answer) as headers:
            return self._result(await clients.get(self._client, self._path, headers))

    def _answer(self, middleware: Adapter[Any], environ: WSGIEnvironment) -> Reply:
        site, reply = middleware._services, Reply(200, "", "text/plain")
        try:
            request = RequestInfo(environ, middleware._pipeline.proxies)
            jar = Jar(middleware._pipeline.cookies, request)
            with _one_at_a_time:
                self._outcome.set_result(self._act(site, request, jar))
        except Exception as error:  # raised outside, where no wrapper can turn it into a 500
            self._outcome.set_exception(error)
            return reply
        for cookie in jar.outgoing.values():
            if site.context.domain.is_outside(request):  # such as localhost
                cookie = cookie.replace(f"; Domain={site.settings.cookie_domain}", "")
            # Test clients speak plain http by default, even to a site that is set up for https.
            reply.with_header("Set-Cookie", cookie.replace("; Secure", ""))
        return reply

    def _result(self, response: Any) -> User:
        if self._outcome.done():
            return self._outcome.result()
        location = response.headers.get("Location")
        redirect = f", a redirect to {location}," if location else ""
        raise ConfigError(
            f"A request for {self._path} was answered with {response.status_code}{redirect} and "
            "met no AuthMiddleware. Give the client the wrapped application, and give login_as "
            "the path= at which it is mounted."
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
