"""Warnings of what a change will revoke besides sessions: API tokens, links and factors."""

from datetime import timedelta
from enum import Flag, auto

from authmw.base.records import FactorKind, kinds_among
from authmw.core.context import Context
from authmw.core.sessions.one_time_tokens import Purpose
from authmw.i18n.languages import Translator
from authmw.store import tickets
from authmw.store.accounts import factors
from authmw.store.devices import TOKENS


class Loss(Flag):
    """Each single loss has the message `LOSS_<name>`."""

    TOKENS = auto()
    PASSWORD_LINKS = auto()
    ADDRESS_LINKS = auto()
    PASSKEY_SIGN_IN = auto()
    FACTORS = auto()

    # What `AccountTransaction`'s end_all_devices, revoke_all and set_password revoke.
    ALL_DEVICES = PASSWORD_LINKS | ADDRESS_LINKS
    EVERYTHING = ALL_DEVICES | TOKENS
    NEW_PASSWORD = EVERYTHING | PASSKEY_SIGN_IN  # by someone without the old one, or by linking

    RESET = TOKENS | ADDRESS_LINKS | PASSKEY_SIGN_IN  # the reset link is used, not lost
    DELETION = EVERYTHING | FACTORS


class Losses:
    def __init__(self, context: Context, max_token_lifetime: timedelta) -> None:
        self._context = context
        self._token_seconds = max_token_lifetime.total_seconds()

    def warning(self, translator: Translator, at_stake: Loss, user_id: int | None) -> str:
        """Return a sentence for each thing that the user would lose. None means all users."""
        counts = self._counts(user_id)
        lost = (loss for loss in at_stake if counts[loss])
        return " ".join(translator(f"LOSS_{loss.name}", count=counts[loss]) for loss in lost)

    def of_new_factor(self, translator: Translator, kind: FactorKind, user_id: int) -> str:
        """Warn that a first factor revokes everything, or that a new TOTP app ends all devices."""
        with self._context.database.reading() as connection:
            enrolled = kinds_among(factors.of_user(connection, user_id))
        if not enrolled:
            return self.warning(translator, Loss.EVERYTHING, user_id)
        replaces = kind is FactorKind.TOTP and kind in enrolled
        return self.warning(translator, Loss.ALL_DEVICES, user_id) if replaces else ""

    def _counts(self, user_id: int | None) -> dict[Loss, int]:
        now = self._context.now()
        with self._context.database.reading() as connection:
            links = tickets.count_usable(connection, now, user_id)
            tokens = TOKENS.count(connection, now, user_id, newer_than=now - self._token_seconds)
            enrolled = [] if user_id is None else factors.of_user(connection, user_id)
        return {
            Loss.TOKENS: tokens,
            Loss.PASSWORD_LINKS: links.get(Purpose.PASSWORD, 0),
            Loss.ADDRESS_LINKS: links.get(Purpose.ADDRESS, 0),
            Loss.PASSKEY_SIGN_IN: sum(bool(one.alone) for one in enrolled),
            Loss.FACTORS: sum(one.kind != FactorKind.RECOVERY_CODE for one in enrolled),
        }
