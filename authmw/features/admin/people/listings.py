"""Paginated listings of groups and sessions. Keyset pagination keeps late pages cheap."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

from authmw.base.records import Account, Session
from authmw.core.context import Context
from authmw.core.sessions.sessions import Sessions
from authmw.store.accounts import groups
from authmw.store.devices import SESSIONS

PAGE_SIZE = 50
FETCH_SIZE = PAGE_SIZE + 1  # the extra row shows that there is a next page

T = TypeVar("T")


class Listing(NamedTuple, Generic[T]):
    entries: Sequence[T]
    next_after: str  # empty on the last page


class Listings:
    def __init__(self, context: Context, sessions: Sessions) -> None:
        self._context = context
        self._database = context.database
        self._sessions = sessions

    def groups(self, text: str, after: str) -> tuple[Listing[tuple[str, int]], int]:
        """Return a page of the matching groups, with their sizes, and the total number."""
        with self._database.reading() as connection:
            found = groups.following(connection, after, FETCH_SIZE, text.strip())
            sizes = groups.sizes(connection, found)
            total = groups.count(connection, text.strip())
        return page_of([(name, sizes.get(name, 0)) for name in found], lambda one: one[0]), total

    def group_names(self, limit: int) -> list[str]:
        return self._database.read(groups.following, "", limit)

    def sessions(self, after: int | None) -> Listing[tuple[Account, Session]]:
        """Return a page of the live sessions, newest first."""
        found = list(islice(self._live_sessions(after), FETCH_SIZE))
        return page_of(found, lambda one: str(one[1].session_id))

    def session(self, session_id: int) -> Session | None:
        """Return a session, unless it has expired and no remember-me token could renew it."""
        found = self._database.read(SESSIONS.with_accounts, session_id=session_id)
        now = self._context.now()
        live = (one for _, one in found if one.key_id or self._sessions.is_live(one, now))
        return next(live, None)

    def _live_sessions(self, after: int | None) -> Iterator[tuple[Account, Session]]:
        live = self._sessions.live_after(now := self._context.now())
        while True:
            batch = self._database.read(SESSIONS.preceding, after, FETCH_SIZE, live)
            if not batch:
                return
            yield from (one for one in batch if self._sessions.is_live(one[1], now))
            after = batch[-1][1].session_id


def page_of(found: Sequence[T], position: Callable[[T], str]) -> Listing[T]:
    entries = found[:PAGE_SIZE]
    return Listing(entries, position(entries[-1]) if len(found) > PAGE_SIZE else "")
