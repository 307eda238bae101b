"""Exporting users as CSV rows that can be imported again."""

from collections.abc import Iterator, Sequence

from authmw.base.model import USER_FOUNDER
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.files.spreadsheet import join_list
from authmw.store.accounts import factors
from authmw.store.bulk import batches
from authmw.transfer import memberships

_HEADINGS = ("username", "email", "groups", "active", "admin", "method", "external_id")


def rows(context: Context, *, with_hashes: bool) -> Iterator[Sequence[str]]:
    """Yield the headings, then each user. No connection is held while waiting for the reader."""
    context.report(EventKind.USERS_EXPORTED, detail="with hashes" if with_hashes else "")
    # Add new columns last, since scripts may rely on the positions of the others.
    yield (*_HEADINGS, *(["password_hash"] if with_hashes else []), "source_id", "display_name")
    for stored in batches.everyone(context.database):
        account = stored.account
        yield (
            account.username,
            account.user_email,
            join_list(memberships.as_items(account)),
            _yes_or_no(account.may_sign_in),
            # Ignores `admin_group`, or after an import, leaving that group would not demote them.
            _yes_or_no(account.user_type == USER_FOUNDER),
            account.method,
            account.external_id or "",
            *([stored.password_hash or ""] if with_hashes else []),
            account.source_id or "",
            account.display_name,
        )


def leaves_factors_out(context: Context) -> bool:
    return context.database.read(factors.any_exist)


def _yes_or_no(flag: bool) -> str:
    return "yes" if flag else "no"
