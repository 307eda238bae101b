"""The known-device cookie: a random id, then a hash for each username that signed in with it."""

from authmw.base import names
from authmw.base.records import Account
from authmw.base.signing import digest, new_token

MAX_NAMES = 5


def known_as(device: str, name_key: str, account: Account | None) -> str | None:
    """Return the device's id, if this name has signed in on it."""
    device_id, *tags = device.split(":")
    return device_id if _tag(device_id, name_key, account) in tags else None


def with_name(device: str, name_key: str, account: Account) -> str:
    device_id, *tags = (device or new_token()).split(":")
    newest_first = dict.fromkeys([_tag(device_id, name_key, account), *tags])
    return ":".join([device_id, *list(newest_first)[:MAX_NAMES]])


def _tag(device_id: str, name_key: str, account: Account | None) -> str:
    # A change of password or of the name's owner makes the device unknown again.
    if account and names.canonical(account.username) == name_key:
        name_key += f"\n{account.user_id}:{account.credentials_version}"
    return digest(f"{device_id}:{name_key}")[:32]
