"""The context that all rules share: settings, database, hasher, clock and event reporting."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import ParamSpec
from urllib.parse import quote, urlsplit

from authmw.base import names
from authmw.base.errors import AccountError, Unavailable
from authmw.base.model import User
from authmw.base.records import Account, UserRows
from authmw.config.settings import Settings
from authmw.core.clock import Clocks
from authmw.core.domain import SharedDomain
from authmw.core.events import Actor, Event, EventKind, Listener, publish
from authmw.core.proxies import Proxies
from authmw.core.request import RequestInfo
from authmw.passwords.hashing import Hasher
from authmw.store.accounts import users
from authmw.store.engine.database import Database

P = ParamSpec("P")

# Users type passwords into the username field, so these events omit unknown usernames.
_MAY_BE_A_PASSWORD = (EventKind.SIGN_IN_FAILED, EventKind.LOGIN_TRIED)


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    factor_kinds: tuple[str, ...] = ()  # the second factors whose feature is on
    signs_in_by_link: bool = False  # whether a feature that is on does
    hasher: Hasher = field(default_factory=Hasher)
    listeners: list[Listener] = field(default_factory=list)
    _actor: ContextVar[Actor] = field(default_factory=lambda: ContextVar("actor"))
    _watched: ContextVar[list[Event]] = field(default_factory=lambda: ContextVar("watched"))

    @cached_property
    def clocks(self) -> Clocks:
        return Clocks(self.settings.clock, self.database)

    @cached_property
    def proxies(self) -> Proxies:
        return Proxies(self.settings)

    @cached_property
    def domain(self) -> SharedDomain:
        return SharedDomain(self.settings)

    @cached_property
    def user_rows(self) -> UserRows:
        return UserRows(self.settings.admin_group, self.settings.permission)

    def user_row(self, account: Account) -> User:
        return self.user_rows.of(account)

    def now(self) -> float:
        return self.clocks.now()

    @property
    def actor(self) -> Actor:
        return self._actor.get(Actor(""))

    @contextmanager
    def acting(self, actor: Actor) -> Iterator[None]:
        """Attribute the events of a block to this actor, in the current thread only."""
        before = self._actor.set(actor)
        try:
            yield
        finally:
            self._actor.reset(before)

    def has_effect(self, change: Callable[P, None], *args: P.args, **kwargs: P.kwargs) -> bool:
        """Run a change, and tell whether it reported any event about a user."""
        events: list[Event] = []
        before = self._watched.set(events)
        try:
            change(*args, **kwargs)
        finally:
            self._watched.reset(before)
        return any(event.username for event in events)

    def public_url(self, request: RequestInfo | None, route: str) -> str:
        """Return a route's absolute URL, or "" if `base_url` is not set."""
        base = self.settings.base_url
        mount = ""
        if request and not self.domain.origin_if_elsewhere(request):
            mount = request.script_name.strip("/")
        if base and mount and not urlsplit(base).path:
            # Always add the slash, or a mount of ".example.net" would name another host.
            base += "/" + quote(mount, encoding="latin-1", errors="replace")
        return base and f"{base}{self.settings.prefix}{route}"

    def report(
        self,
        kind: EventKind,
        who: Account | User | str = "",
        *,
        method: str = "",
        request: RequestInfo | None = None,
        detail: str = "",
    ) -> None:
        """Publish an event. `who` is the account concerned, or a typed name that may not exist."""
        if not isinstance(who, str):
            username, user_id = who.username, who.user_id
        elif account := self._account_named(who):
            username, user_id = account.username, account.user_id
        else:
            username, user_id = "" if kind in _MAY_BE_A_PASSWORD else who, None
        address = request.address if request else self.actor.address
        event = Event(kind, self.now(), username, method, address, detail, self.actor.name, user_id)
        self._watched.get([]).append(event)
        publish(event, self.listeners)

    def _account_named(self, typed: str) -> Account | None:
        with suppress(AccountError, Unavailable):
            name_key = names.canonical(typed)
            return self.database.read(users.by_name, name_key)
        return None
