"""The settings form of one sign-in method: parsing what was submitted, and showing it again."""

from dataclasses import dataclass

from authmw.core.encryption import Encryptor
from authmw.core.loading.fields import Field, Kind
from authmw.core.loading.loader import AvailableMethod, is_hidden
from authmw.core.loading.method_settings import Edit, may_clear
from authmw.core.methods import saved_settings
from authmw.core.methods.saved_settings import Values
from authmw.web import UserRequest

_NEW_VALUE = "new.value"  # no key of a file without `Settings` has a dot


@dataclass(frozen=True)
class Control:
    """A field as the page shows it. `text` is never a secret."""

    field: Field
    text: str = ""
    is_secret: bool = False
    is_saved: bool = False
    is_unreadable: bool = False
    may_clear: bool = False
    is_cleared: bool = False
    carried: str = ""


class Form:
    """A plain setting is the input `set.<key>`. A secret is `secret.<key>`, which is never sent
    back: `carried.<key>` holds it encrypted between submissions, and `clear.<key>` removes it.

    A file without `Settings` also has `new_key` and `secret.new.value`, which add a setting.
    """

    def __init__(
        self, request: UserRequest, offer: AvailableMethod, values: Values, encryptor: Encryptor
    ) -> None:
        self.offer = offer
        self.values = values
        self.expired: list[str] = []
        self._request = request
        self._encryptor = encryptor
        self._own = saved_settings.own(values, offer.name)
        sent = request.sent
        self.new_key = sent.text("new_key").strip().removeprefix(f"{offer.name}.")
        self._new_value = sent.text(f"secret.{_NEW_VALUE}")
        # Discard a value that has no name, or one typed by mistake could never be removed.
        if self.new_key and not self._new_value:
            self._new_value = self._decrypt_carried(_NEW_VALUE) or ""
        secrets = (name for name in sent.fields if name.startswith(("secret.", "carried.")))
        keys = [name.partition(".")[2] for name in secrets]
        if self._new_value:
            keys.append(self.new_key)
        self._fields = offer.including(values, keys).fields
        added = self._take_new_setting()
        self.edit = self._read(added) if "revision" in sent.fields else Edit()

    @property
    def has_bad_new_setting(self) -> bool:
        return bool(self.new_key or self._new_value)

    def carried_new_value(self) -> str:
        return self._new_value and self._encrypt_carried(_NEW_VALUE, self._new_value)

    def carried(self) -> dict[str, str]:
        """Return the hidden inputs that carry the newly typed secrets to the next submission."""
        secrets = self.edit.secrets
        return {f"carried.{key}": self._encrypt_carried(key, secrets[key]) for key in secrets}

    def controls(self) -> list[Control]:
        saved = saved_settings.decrypted(self.values, self.offer.name, self._encryptor)
        carried = self.carried()
        return [
            Control(
                one,
                is_secret=True,
                is_saved=one.key in saved,
                is_unreadable=saved.get(one.key, "") is None,
                may_clear=may_clear(one) and (one.key in saved or one.key in self.edit.secrets),
                is_cleared=one.key in self.edit.cleared,
                carried=carried.get(f"carried.{one.key}", ""),
            )
            if is_hidden(one, self._own)
            else Control(one, self._text(one))
            for one in self._fields
        ]

    def _text(self, one: Field) -> str:
        if one.fixed:
            return one.fixed_text
        return self.edit.texts.get(one.key, self._own.get(one.key, one.default))

    def _take_new_setting(self) -> dict[str, str]:
        """Move a new name and value to a field of their own, if both are valid."""
        free = [one.key for one in self._fields if not (one.is_declared or one.fixed)]
        if not (self.new_key in free and self._new_value):
            return {}
        added = {self.new_key: self._new_value}
        self.new_key = self._new_value = ""
        return added

    def _read(self, added: dict[str, str]) -> Edit:
        sent, texts, secrets, cleared = self._request.sent, {}, {}, []
        for one in self._fields:
            if not is_hidden(one, self._own):
                if one.kind is Kind.SWITCH:  # a browser leaves out a box that is not ticked
                    texts[one.key] = "true" if sent.flag(f"set.{one.key}") else "false"
                elif f"set.{one.key}" in sent.fields:
                    texts[one.key] = sent.text(f"set.{one.key}")
            elif typed := added.get(one.key) or sent.text(f"secret.{one.key}"):
                secrets[one.key] = typed
            elif sent.flag(f"clear.{one.key}"):
                cleared.append(one.key)
            elif secret := self._decrypt_carried(one.key):
                secrets[one.key] = secret
        return Edit(texts, secrets, cleared)

    def _encrypt_carried(self, key: str, secret: str) -> str:
        return self._encryptor.carry(self._request.user_id, f"{self.offer.name}.{key}", secret)

    def _decrypt_carried(self, key: str) -> str | None:
        token = self._request.sent.text(f"carried.{key}")
        if not token:
            return None
        label = f"{self.offer.name}.{key}"
        secret = self._encryptor.carried(self._request.user_id, label, token)
        if secret is None:
            self.expired.append(key)  # otherwise the old secret would silently be kept
        return secret
