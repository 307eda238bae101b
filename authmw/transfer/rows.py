"""Checking one import row: whether it is valid, and whether its user already has an account.

No message quotes a cell other than the username, since a shifted column may hold a password.
"""

from authmw.base import emails, names
from authmw.base.errors import AccountError
from authmw.base.model import MAX_PASSWORD_BYTES, USER_FOUNDER
from authmw.base.records import ImportRow
from authmw.passwords.hashing import Hasher, is_hash, is_outdated
from authmw.passwords.policy import is_usable
from authmw.store.accounts import users
from authmw.store.bulk.batches import StoredAccount
from authmw.store.bulk.staging import Entry, Verdict
from authmw.transfer import memberships


def entry_for(row: ImportRow) -> Entry:
    """Validate a row. A refused row keeps its username, so that a duplicate is refused too."""
    username, name_key, identity_key = "", None, None
    try:
        username, name_key = names.new_username_and_key(row.username)
        if not names.is_method_name(row.method):
            raise AccountError("The method is not a valid method name, such as db or ldap.")
        if row.external_id is not None:
            identity_key = users.identity_key(row.method, names.external_id(row.external_id))
        _check_credentials(row)
        groups = memberships.from_items(row.groups, row.method)
    except AccountError as error:
        problem = row.problem or str(error)
    else:
        problem = row.problem
    if problem:
        keys = Entry(row.place, username=username, name_key=name_key, identity_key=identity_key)
        return refused(keys, problem)
    email, remark = _email(row)
    entry = Entry(
        place=row.place,
        remark=remark,
        username=username,
        name_key=name_key,
        identity_key=identity_key,
        email=email,
        password_hash=row.password_hash or None,
        active=row.active,
        admin=row.admin,
        method=row.method,
        external_id=row.external_id,
        source_id=row.source_id,
        display_name=row.display_name and names.reported_display_name(row.display_name),
        memberships=groups,
    )
    try:
        if row.source_id is not None:
            names.source_id(row.source_id)
    except AccountError:
        return without_source_id(entry, "The id is malformed, so this user gets no source_id.")
    return entry


def without_source_id(entry: Entry, warning: str) -> Entry:
    return entry._replace(source_id=None, remark=f"{entry.remark} {warning}".lstrip())


def refused(entry: Entry, reason: str) -> Entry:
    storable = reason.encode(errors="backslashreplace").decode()
    return entry._replace(verdict=Verdict.REFUSED, remark=storable)


def unchanged(entry: Entry, password: str, stored: StoredAccount) -> Entry:
    """Mark a row as already imported, with a remark on how the existing account differs."""
    account = stored.account
    differs = {
        "active": entry.active != account.may_sign_in,
        "admin": entry.admin != (account.user_type == USER_FOUNDER),
        "groups": not dict(entry.memberships).keys() <= dict(account.memberships).keys(),
    }
    fields = ", ".join(field for field, is_different in differs.items() if is_different)
    remark = fields and f"{account.username!r} is left as it is here, and differs in: {fields}."
    if (password or entry.password_hash) and not stored.password_hash:
        # For example an account from the sql method, whose user is locked out once that is removed.
        no_password = f"{account.username!r} has no password here, and does not get the row's."
        remark = f"{remark} {no_password}".lstrip()
    return entry._replace(verdict=Verdict.UNCHANGED, remark=remark)


def is_same_person(
    entry: Entry, password: str, stored: StoredAccount, hasher: Hasher, *, same_source: bool
) -> bool:
    """Tell whether a row and the account of the same name are one user, by the best evidence.

    `same_source` says that an earlier import of this source created the account.
    """
    account, stored_hash = stored.account, stored.password_hash
    if entry.method == account.method and entry.external_id and account.external_id:
        return entry.external_id == account.external_id
    if stored_hash and stored_hash == entry.password_hash:
        return True
    if same_source and account.external_id is not None and entry.external_id is None:
        return True  # a method has linked it since, and may have changed its e-mail address
    if entry.email and account.user_email:
        return emails.key(entry.email) == emails.key(account.user_email)
    if same_source and account.credentials_version > 0:
        return True  # its password may have been changed here since
    if password:
        return hasher.verify(password, stored_hash)
    if entry.password_hash:
        # A sign-in replaces an old hash, and leaves nothing to compare it with.
        is_current = stored_hash is not None and not is_outdated(stored_hash)
        return same_source and is_current and is_outdated(entry.password_hash)
    return entry.method == account.method and not entry.email


def _check_credentials(row: ImportRow) -> None:
    if row.password and row.password_hash:
        raise AccountError("It has both a password and a password_hash. Keep one.")
    if row.password_hash and not is_hash(row.password_hash):
        raise AccountError("The password hash is damaged, or of an unknown kind.")
    if not row.password:
        return
    if not is_usable(row.password):
        raise AccountError(
            f"A password is text of at most {MAX_PASSWORD_BYTES} bytes, without NUL."
        )
    if is_hash(row.password):
        # As a password, it would let anyone who has seen the hash sign in, but not the user.
        raise AccountError("The password is a hash. Put it in the column password_hash.")


def _email(row: ImportRow) -> tuple[str, str]:
    """Return the e-mail address and a warning. A malformed address does not refuse the row."""
    try:
        return names.email_address(row.email), ""
    except AccountError:
        return "", "The e-mail address is malformed, and is left out."
