"""The device cookie's text: a random id, then a tag for each name that has signed in there."""

from authmw.core.signing import digest, new_token

MAX_NAMES = 5


def known_as(device: str, name_key: str) -> str | None:
    """Return the device's id, if this name has signed in on it."""
    device_id, *tags = device.split(":")
    return device_id if _tag(device_id, name_key) in tags else None


def with_name(device: str, name_key: str) -> str:
    device_id, *tags = (device or new_token()).split(":")
    newest_first = dict.fromkeys([_tag(device_id, name_key), *tags])
    return ":".join([device_id, *list(newest_first)[:MAX_NAMES]])


def _tag(device_id: str, name_key: str) -> str:
    return digest(f"{device_id}:{name_key}")[:32]
