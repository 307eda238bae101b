"""Linking authmw accounts to Django users, and keeping `is_staff` in step with `is_admin`."""

from typing import Any

from django.contrib.auth.base_user import AbstractBaseUser
from django.db import IntegrityError, router, transaction

from authmw.base.logs import log
from authmw.base.model import User
from authmw.base.records import first_username
from authmw.django.models import Link
from authmw.django.users import former_user, has_field, new_user

__all__ = ["link_user"]


_ATTEMPTS = 3


def link_user(account: User, user: AbstractBaseUser) -> None:
    """Make an account sign in as a Django user, in place of any link that either of them had."""
    if not account:
        raise ValueError("A guest cannot be linked to a Django user.")
    with _atomic():
        for link in {*Link.objects.filter(user=user), *Link.objects.filter(**_key(account))}:
            _sync_staff_flag(link, is_admin=False)
            link.delete()
        Link.objects.create(user=user, **_key(account))


def user_for(account: User) -> AbstractBaseUser:
    """Return the account's Django user. The first call links an existing user or creates one."""
    link = _find_or_make(account)
    _sync_staff_flag(link, account.is_admin)
    return link.user


def _find_or_make(account: User, attempts: int = _ATTEMPTS) -> Any:
    try:
        return Link.objects.select_related("user").get(**_key(account))
    except Link.DoesNotExist:
        pass
    # Read before the transaction begins: SQLite does not wait for a lock in one that has read.
    user: Any = former_user(account)
    link = user and Link.objects.filter(user=user).first()
    if link and link.account_name == first_username(account):
        # The same name and source_id: the account was deleted, and made again from the same user.
        link.account_id = account.user_id
    else:
        user = user if user and not link else new_user(account)
        link = Link(user=user, **_key(account))
    try:
        with _atomic():
            if user._state.adding:
                user.save(force_insert=True)
                _warn_if_renamed(account, user)
            link.save()
            return link
    except IntegrityError:  # a parallel request made the link first, or took the name
        if attempts == 1:
            raise
    return _find_or_make(account, attempts - 1)


def _warn_if_renamed(account: User, user: AbstractBaseUser) -> None:
    if user.get_username() not in (account.username, account.user_email):
        log.warning(
            "The account %r gets the new Django user %r. If it is meant to be an existing user, "
            "call authmw.django.links.link_user().",
            account.username,
            user.get_username(),
        )


def _sync_staff_flag(link: Link, is_admin: bool) -> None:
    """Set `is_staff` for an administrator. Clear it afterwards only if authmw set it."""
    user = link.user
    if not has_field("is_staff") or (user.is_staff if is_admin else not link.granted_staff):
        return
    user.is_staff = link.granted_staff = is_admin
    with _atomic():
        link.save(update_fields=["granted_staff"])
        user.save(update_fields=["is_staff"])


def _key(account: User) -> dict[str, object]:
    return {"account_id": account.user_id, "account_name": first_username(account)}


def _atomic() -> Any:
    return transaction.atomic(using=router.db_for_write(Link))
