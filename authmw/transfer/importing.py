"""Importing users: every row is checked and staged, then one transaction writes them all."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.records import ImportRow
from authmw.core.context import Context
from authmw.core.events import Event, EventKind, publish
from authmw.passwords.hashing import MAX_AT_ONCE
from authmw.store.accounts import groups
from authmw.store.bulk import batches
from authmw.store.bulk.staging import Entry, Remark, Staging, Verdict, staging
from authmw.store.engine.database import Conflict
from authmw.transfer.rows import entry_for, is_same_person, refused, unchanged, without_source_id

_PASSWORDS_IN_BATCH = 32  # hashing is slow, and a progress bar should keep moving

_SHARED_NAME = "The name {name!r} collides with {other!r} at {place}."
_SHARED_ID = "{name!r} has the same external id as {other!r} at {place}."
_NAME_TAKEN = "The name {name!r} is taken here, and nothing shows that it is the same person."
_ID_TAKEN = "The external id belongs to {name!r} here."
# An application finds its own user by source_id, so two accounts must never share one.
_SHARED_SOURCE_ID = "Another row has the same id, so this user gets no source_id."
_SOURCE_ID_TAKEN = "{name!r} has the same id here already, so this user gets no source_id."


class ImportCounts(NamedTuple):
    new: int
    unchanged: int
    refused: int

    def __str__(self) -> str:
        return f"{self.new} created, {self.unchanged} unchanged, {self.refused} refused"


class Import:
    """A checked import, ready to be written. It never changes an existing account."""

    def __init__(self, context: Context, source: str, staged: Staging, may_write: bool) -> None:
        self._context = context
        self._source = source
        self._staged = staged
        counts = staged.counts()
        self.tally = ImportCounts(*(counts.get(verdict, 0) for verdict in Verdict))
        self.may_write = may_write

    def remarks(self) -> Iterator[Remark]:
        """Yield the refusals and warnings, in the source's order."""
        return self._staged.remarks()

    def write(self, progress: Callable[[int], object]) -> None:
        """Create all the new accounts, or none."""
        if not self.may_write:
            raise AccountError("This import was only checked, and cannot be written.")
        context, entries = self._context, self._staged.new_entries()
        now, joined = context.now(), Counter[str]()
        try:
            with context.database.transaction() as connection:
                for name in self._staged.group_names():
                    groups.create(connection, name)
                while batch := list(islice(entries, batches.BATCH)):
                    batches.insert(connection, batch, now)
                    joined.update(name for entry in batch for name in dict(entry.memberships))
                    progress(len(batch))
        except Conflict:
            raise AccountError(
                "A name or id was taken during the import, so nothing was imported. Run it again."
            ) from None
        # The event's time equals the accounts' creation time, so a later run can tell their source.
        detail = f"{_detail_prefix(self._source)}{self.tally}"
        event = Event(EventKind.USERS_IMPORTED, now, detail=detail, actor=context.actor.name)
        publish(event, context.listeners)
        for name, number in sorted(joined.items()):
            context.report(EventKind.GROUPS_CHANGED, detail=f"imported {number} into {name}")

    def administrators(self) -> int:
        """Count the new accounts that are administrators, directly or through `admin_group`."""
        return self._staged.count_administrators(self._context.settings.admin_group)


@contextmanager
def checked(
    context: Context, source: str, rows: Iterable[ImportRow], *, dry_run: bool, skip_bad_rows: bool
) -> Iterator[Import]:
    """Read a whole source, and write nothing yet. `source` names it in the audit log."""
    with staging() as staged:
        checker = _RowChecker(context, source, hashing=not dry_run)
        with ThreadPoolExecutor(MAX_AT_ONCE) as threads:
            for batch in _batches(rows):
                entries = checker.entries(batch, threads)
                staged.add(entries)
                if not skip_bad_rows and any(one.verdict == Verdict.REFUSED for one in entries):
                    checker.hashing = False  # nothing will be written
        staged.refuse_shared("name_key", _SHARED_NAME)
        staged.refuse_shared("identity_key", _SHARED_ID)
        staged.drop_shared_source_ids(_SHARED_SOURCE_ID)
        is_accepted = skip_bad_rows or Verdict.REFUSED not in staged.counts()
        yield Import(context, source, staged, may_write=is_accepted and not dry_run)


def has_tables(context: Context) -> bool:
    """Tell whether the site's tables exist yet, without creating an SQLite file."""
    file = context.database.file
    if file is not None and not file.exists():
        return False
    return context.database.read(batches.has_tables)


class _RowChecker:
    """Compares rows with existing accounts, and hashes the plain passwords of new users."""

    def __init__(self, context: Context, source: str, *, hashing: bool) -> None:
        self._context = context
        self._has_tables = has_tables(context)
        self._earlier_runs: set[float] = set()
        self._renamed: dict[str, batches.StoredAccount] = {}  # by first username
        self.hashing = hashing
        if self._has_tables:
            with context.database.reading() as connection:
                kind = EventKind.USERS_IMPORTED
                self._earlier_runs = batches.event_times(connection, kind, _detail_prefix(source))
                for one in batches.renamed(connection):
                    self._renamed[names.canonical(one.account.first_username or "")] = one

    def entries(self, rows: list[ImportRow], threads: ThreadPoolExecutor) -> list[Entry]:
        entries = [entry_for(row) for row in rows]
        by_name, by_identity, by_source_id = self._accounts(entries)

        def check(entry: Entry, row: ImportRow) -> Entry:
            if entry.verdict == Verdict.REFUSED:
                return entry
            # A renamed user must not come back as a second account, with their old password.
            key = entry.name_key or ""
            existing = by_name.get(key) or self._renamed.get(key)
            id_owner = by_identity.get(entry.identity_key or "")
            if id_owner and not (existing and existing.account.username == id_owner):
                return refused(entry, _ID_TAKEN.format(name=id_owner))
            if existing:
                return self._compare_with(existing, entry, row.password)
            if other := by_source_id.get(entry.source_id or ""):
                entry = without_source_id(entry, _SOURCE_ID_TAKEN.format(name=other))
            if row.password and self.hashing:
                return entry._replace(password_hash=self._context.hasher.hash(row.password))
            return entry

        if any(row.password for row in rows):
            return list(threads.map(check, entries, rows))
        return list(map(check, entries, rows))

    def _accounts(
        self, entries: list[Entry]
    ) -> tuple[dict[str, batches.StoredAccount], dict[str, str], dict[str, str]]:
        if not self._has_tables:
            return {}, {}, {}
        name_keys = [one.name_key for one in entries if one.name_key]
        identity_keys = [one.identity_key for one in entries if one.identity_key]
        source_ids = [one.source_id for one in entries if one.source_id]
        with self._context.database.reading() as connection:
            return (
                batches.by_names(connection, name_keys),
                batches.usernames_by(connection, "identity_key", identity_keys),
                batches.usernames_by(connection, "source_id", source_ids),
            )

    def _compare_with(self, existing: batches.StoredAccount, entry: Entry, password: str) -> Entry:
        hasher, same_source = self._context.hasher, existing.created_at in self._earlier_runs
        if is_same_person(entry, password, existing, hasher, same_source=same_source):
            return unchanged(entry, password, existing)
        return refused(entry, _NAME_TAKEN.format(name=existing.account.username))


def _batches(rows: Iterable[ImportRow]) -> Iterator[list[ImportRow]]:
    batch, passwords = [], 0
    for row in rows:
        batch.append(row)
        passwords += bool(row.password)
        if len(batch) == batches.BATCH or passwords == _PASSWORDS_IN_BATCH:
            yield batch
            batch, passwords = [], 0
    if batch:
        yield batch


def _detail_prefix(source: str) -> str:
    return f"from {source}: "
