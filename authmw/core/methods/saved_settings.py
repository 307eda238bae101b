"""Helpers for the methods' saved settings: `method`, and each `<method>.<key>`.

A secret setting is stored encrypted, under `<method>.<key>.sealed`.
"""

from collections.abc import Mapping

from authmw.base.errors import ConfigError
from authmw.core.encryption import Encryptor

CHOICE = "method"
ENCRYPTED = ".sealed"

Values = Mapping[str, str]


def about_methods(values: Values) -> dict[str, str]:
    return {key: text for key, text in values.items() if key == CHOICE or "." in key}


def own(values: Values, method: str) -> dict[str, str]:
    """Return one method's saved settings, without the `<method>.` prefix in the keys."""
    start = f"{method}."
    return {key[len(start) :]: text for key, text in values.items() if key.startswith(start)}


def replaced(values: Values, method: str, texts: Values) -> dict[str, str]:
    others = {key: text for key, text in values.items() if not key.startswith(f"{method}.")}
    return others | {f"{method}.{key}": text for key, text in texts.items()}


def changed_keys(before: Values, after: Values) -> list[str]:
    changed = (key for key in {*before, *after} if before.get(key) != after.get(key))
    return sorted({key.removesuffix(ENCRYPTED) for key in changed})


def decrypted(values: Values, method: str, encryptor: Encryptor) -> dict[str, str | None]:
    """Return a method's settings, decrypted, with None for a secret that cannot be decrypted."""
    texts: dict[str, str | None] = {}
    for key, text in own(values, method).items():
        name = key.removesuffix(ENCRYPTED)
        texts[name] = text if name == key else encryptor.decrypt(f"{method}.{name}", text)
    return texts


def reencrypted(values: Values, encryptor: Encryptor) -> dict[str, str]:
    return {
        key: encryptor.renewed(key.removesuffix(ENCRYPTED), text)
        if key.endswith(ENCRYPTED)
        else text
        for key, text in values.items()
    }


def unreadable(key: str) -> ConfigError:
    return ConfigError(
        f"{key}: it was saved under a site secret that is not given here. Put that back as a "
        f"further line of `secret`, or type {key} again in the control panel."
    )
