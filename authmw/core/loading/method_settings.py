"""Validating and saving an administrator's changes to the methods' settings."""

import hmac
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from authmw.base.errors import AuthError, ConfigError
from authmw.base.signing import digest
from authmw.core.context import Context
from authmw.core.encryption import Encryptor
from authmw.core.loading.fields import Field
from authmw.core.loading.loader import AvailableMethod, Loader, is_hidden
from authmw.core.methods import saved_settings
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import Method
from authmw.core.methods.saved_settings import ENCRYPTED, Values
from authmw.core.request import RequestInfo
from authmw.core.throttling.throttle import Throttle
from authmw.store import saved

# MariaDB's TEXT holds 65,535 bytes, and other settings share them.
MAX_SAVED_BYTES = 60_000


@dataclass(frozen=True)
class Edit:
    """What was typed into one method's form. A setting that it does not name stays as it is."""

    texts: Mapping[str, str] = field(default_factory=dict)
    secrets: Mapping[str, str] = field(default_factory=dict, repr=False)
    cleared: Collection[str] = ()


class SecretsNeeded(AuthError):
    """Secrets must be retyped, or an administrator could send them to a server of their own."""

    def __init__(self, keys: Sequence[str], *, were_wrong: bool = False) -> None:
        listed = ", ".join(keys)
        super().__init__(
            f"This may change a server's URL or host name, so give these again: {listed}"
        )
        self.keys = keys
        self.were_wrong = were_wrong


class InitFailed(AuthError):
    """The problems that `init` hooks found in the new settings, by method name."""

    def __init__(self, messages: Mapping[str, str]) -> None:
        super().__init__(" ".join(messages.values()))
        self.messages = messages


@dataclass(eq=False, repr=False)
class MethodSettings:
    _context: Context
    _chain: MethodChain
    _loader: Loader
    _encryptor: Encryptor
    _throttle: Throttle

    def revision(self, values: Values, offer: AvailableMethod | None = None) -> str:
        """Return a hash of what a form shows, to detect a concurrent change by someone else."""
        own = offer and (saved_settings.own(values, offer.name), [one.key for one in offer.fields])
        return digest(json.dumps([self._loader.chosen(values), own], sort_keys=True))

    def edited(self, values: Values, offer: AvailableMethod, edit: Edit) -> Values:
        """Return the settings after an edit. Raises SecretsNeeded, Throttled or ConfigError."""
        if self._chain.is_fixed:
            return values
        if offer.fault:
            raise ConfigError(offer.fault)
        offer = offer.including(values, edit.secrets)
        before = saved_settings.own(values, offer.name)
        after: dict[str, str] = {}
        for one in offer.fields:
            if not one.fixed:
                after |= self._entry_to_save(offer.name, one, before, edit)
        if any(self._changes_server(offer.name, one, before, after) for one in offer.fields):
            self._require_secrets(offer, after, edit)
        pending = saved_settings.replaced(values, offer.name, after)
        if len(json.dumps(pending)) > MAX_SAVED_BYTES:
            raise ConfigError(f"All methods' saved settings must fit in {MAX_SAVED_BYTES:,} bytes.")
        return pending

    def check_changed(
        self,
        before: Values,
        after: Values,
        also: Collection[str] = (),
        request: RequestInfo | None = None,
    ) -> tuple[list[Method], list[str]]:
        """Run `init` of the newly chosen or changed methods. Return them, and their warnings.

        The others are skipped, so that an outage of one cannot block a change. Raises InitFailed.
        """
        old, new = self._loader.chosen(before), self._loader.chosen(after)
        keys = saved_settings.changed_keys(before, after)
        changed = {key.partition(".")[0] for key in keys if "." in key}
        names = [name for name in new if name not in old] + sorted({*changed, *also})
        methods = [self._loader.trial(name, after) for name in dict.fromkeys(names)]
        results = {one.name: one.check(request) for one in methods}
        if problems := {name: one.problem for name, one in results.items() if one.problem}:
            raise InitFailed(problems)
        return methods, [one.warning for one in results.values() if one.warning]

    def forget(self, values: Values, name: str) -> None:
        """Remove all that is saved for a method that is not in use."""
        if name in self._loader.chosen(values):
            raise ConfigError(f"{name}: it is in use, so it needs its settings.")
        self._chain.save(values, saved_settings.replaced(values, name, {}))

    def renew_secrets(self) -> None:
        """Encrypt saved secrets with the first site secret, so that older ones can be removed."""
        with self._context.database.reading() as connection:
            values = saved.read(connection)[1]
        if saved_settings.reencrypted(values, self._encryptor) != values:
            with self._context.database.transaction() as connection:
                values = saved.lock(connection)[1]
                saved.rewrite(connection, saved_settings.reencrypted(values, self._encryptor))

    def _entry_to_save(self, method: str, one: Field, before: Values, edit: Edit) -> dict[str, str]:
        """Return the entry to save for a field, or nothing if it has its default value."""
        encrypted = one.key + ENCRYPTED
        if not is_hidden(one, before):
            typed = edit.texts.get(one.key)
            text = before.get(one.key, one.default) if typed is None else one.tidy(typed)
            return {} if text == one.default else {one.key: text}
        if (typed := edit.secrets.get(one.key)) and (secret := one.tidy(typed)):
            return {encrypted: self._encryptor.encrypt(f"{method}.{one.key}", secret)}
        if one.key in edit.cleared and may_clear(one):
            return {}
        if one.key in before:  # saved before the plugin declared it a secret
            return {encrypted: self._encryptor.encrypt(f"{method}.{one.key}", before[one.key])}
        return {encrypted: before[encrypted]} if encrypted in before else {}

    def _changes_server(self, method: str, one: Field, before: Values, after: Values) -> bool:
        """Tell whether a field now names another server. Emptying it counts too."""
        if one.fixed:
            return False
        keys = (one.key, one.key + ENCRYPTED)
        if all(before.get(key) == after.get(key) for key in keys):
            return False
        texts = [
            self._encryptor.decrypt(f"{method}.{one.key}", own[keys[1]]) or ""
            if keys[1] in own
            else own.get(one.key, one.default)
            for own in (before, after)
        ]
        return one.names_a_server(*texts)

    def _require_secrets(self, offer: AvailableMethod, after: Values, edit: Edit) -> None:
        if any(one.fixed and not one.is_declared for one in offer.fields):
            # Any of those may be a secret, and the form has no way to ask for them again.
            raise ConfigError(
                f"{offer.name}: the site's own configuration gives some of its settings, "
                "so the others can only be changed there."
            )
        required = [one for one in offer.fields if _holds_secret(one, after)]
        typed = {one.key: edit.secrets.get(one.key, "") for one in required}
        missing = [one.key for one in required if not (typed[one.key] and one.tidy(typed[one.key]))]
        if missing:
            raise SecretsNeeded(missing)
        if fixed := [one for one in required if one.fixed]:
            # No username contains a line break, so this throttle key cannot be a user's.
            subject, address = f"secrets\n{offer.name}", self._context.actor.address
            with self._throttle.attempt(subject, address, None) as result:
                result.wrong = not all(_matches(one, typed[one.key]) for one in fixed)
            if result.wrong:
                raise SecretsNeeded([one.key for one in fixed], were_wrong=True)


def may_clear(one: Field) -> bool:
    # Clearing would restore the default secret, and send it to a server without anyone typing it.
    return not (one.fixed or (one.is_secret and one.default))


def in_requested_order(chosen: Sequence[str], places: Mapping[str, int]) -> list[str]:
    """Order methods by requested position, from 1. In a tie, the one that moved gets the place."""

    def rank(name: str) -> tuple[int, int]:
        was = chosen.index(name) + 1 if name in chosen else len(chosen) + len(places) + 1
        return places[name], places[name] - was

    return sorted(places, key=rank)


def _holds_secret(one: Field, own: Values) -> bool:
    if one.fixed:
        return one.is_secret and one.fixed.text != ""
    return one.key + ENCRYPTED in own or (one.is_secret and bool(one.default))


def _matches(one: Field, typed: str) -> bool:
    if not one.fixed or one.fixed.text is None:
        return False
    ours, theirs = (
        one.tidy(text).encode(errors="surrogatepass") for text in (one.fixed.text, typed)
    )
    return hmac.compare_digest(ours, theirs)
