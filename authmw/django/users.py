"""Finding or making a Django user for an account, whatever the project's user model."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from django.contrib.auth import get_user_model
from django.contrib.auth.base_user import AbstractBaseUser
from django.core.exceptions import ValidationError

from authmw.base.model import User
from authmw.base.records import first_username


def former_user(account: User) -> AbstractBaseUser | None:
    """Return the Django user that the account was imported or created from, if there is one."""
    if account.source_id is None:
        return None
    try:
        user = _users().filter(pk=account.source_id).first()
    except (ValueError, ValidationError):  # not the kind of key that this model has
        return None
    # The id may be from another system, such as phpBB, where it meant someone else.
    own_names = (account.username, first_username(account))
    return user if user is not None and user.get_username() in own_names else None


def new_user(account: User) -> AbstractBaseUser:
    """Return an unsaved user with an unusable password and a username that is not taken."""
    model = get_user_model()
    user, email_field = model(), model.get_email_field_name()
    if has_field(email_field):
        setattr(user, email_field, _email_for(account, email_field))
    if email_field != model.USERNAME_FIELD:
        names = _names(model.normalize_username(account.username), _field(model.USERNAME_FIELD))
        setattr(user, model.USERNAME_FIELD, _first_free(model.USERNAME_FIELD, names))
    user.set_unusable_password()
    return user


def has_field(name: str) -> bool:
    return any(field.name == name for field in get_user_model()._meta.concrete_fields)


def _names(wanted: str, field: Any) -> Iterator[str]:
    yield wanted[: field.max_length]
    for suffix in map("-{}".format, count(2)):
        yield wanted[: field.max_length and field.max_length - len(suffix)] + suffix


def _email_for(account: User, name: str) -> str:
    field, address = _field(name), account.user_email
    if field.max_length and len(address) > field.max_length:
        address = ""
    if not field.unique and name != get_user_model().USERNAME_FIELD:
        return address
    if address and _is_free(name, address):
        return address
    # No mail is ever delivered to a domain under .invalid (RFC 2606).
    return _first_free(name, (f"user-{one}@authmw.invalid" for one in count(account.user_id)))


def _first_free(name: str, values: Iterator[str]) -> str:
    return next(value for value in values if _is_free(name, value))


def _is_free(name: str, value: str) -> bool:
    return not _users().filter(**{f"{name}__iexact": value}).exists()


def _field(name: str) -> Any:
    return get_user_model()._meta.get_field(name)


def _users() -> Any:
    """Return every user. The model's default manager may hide some."""
    return get_user_model()._base_manager
