"""Imports users from a phpBB board's database."""

import fnmatch
import re
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime

from authmw.base.errors import ConfigError
from authmw.base.records import ImportRow
from authmw.passwords.phpbb import marked
from authmw.store.foreign import phpbb
from authmw.store.foreign.phpbb import Ban, PhpbbTables
from authmw.transfer.sources.foreign import Summary, import_row, log, open_database


def read(source: str, table_prefix: str = phpbb.DEFAULT_PREFIX) -> Iterator[ImportRow]:
    """Read the database at a URL. Raises ConfigError."""
    try:
        prefix = phpbb.table_prefix(table_prefix)
    except ValueError as error:
        raise ConfigError(f"--table-prefix: {error}.") from None
    timed_bans = Summary("These are banned for a time, and stay inactive until you activate them")
    email_bans = Summary(
        "These stay active, as on the board, though their e-mail address is banned"
    )
    with open_database(source) as reader:
        tables = PhpbbTables(reader, prefix, "--table-prefix", time.time())
        _warn_about(tables)
        is_banned = _matcher(ban for ban in tables.bans if not ban.is_exclusion)
        is_excluded = _matcher(ban for ban in tables.bans if ban.is_exclusion)
        for user in tables.all_users():
            if user.banned_until:
                end = datetime.fromtimestamp(user.banned_until, UTC)
                timed_bans.add(f"{user.username!r} (until {end:%Y-%m-%d})")
            elif user.active and is_banned(user.email) and not is_excluded(user.email):
                email_bans.add(repr(user.username))
            password_hash = marked(user.password_hash, user.version, user.converted)
            yield import_row("user_id", user, password_hash)
    timed_bans.report()
    email_bans.report()


def _warn_about(tables: PhpbbTables) -> None:
    if not tables.has_ban_table:
        log.warning("The board has no banlist table, so nobody counts as banned.")
    if not tables.version:
        log.warning("The board's version is not in a config table, so it counts as 3.1 or later.")
    if any(ban.address and not ban.is_exclusion for ban in tables.bans):
        log.warning("The board's bans of IP addresses are not carried over.")
    for name in tables.renamed_groups():
        log.warning("Two of the board's groups share a name, so one arrives as %r.", name)


def _matcher(bans: Iterable[Ban]) -> Callable[[str | None], bool]:
    patterns = {ban.email.lower() for ban in bans if ban.email}
    # Only * is a wildcard to phpBB.
    wild = [fnmatch.translate(re.sub(r"[?\[]", r"[\g<0>]", one)) for one in patterns if "*" in one]
    any_wild = re.compile("|".join(wild) or "(?!)")
    return lambda email: bool(
        email and (email.lower() in patterns or any_wild.match(email.lower()))
    )
