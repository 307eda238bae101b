"""TOTP codes from an authenticator app (RFC 6238), and recovery codes."""

import base64
import hmac
import re
import secrets
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyotp

from authmw.base.errors import AccountError
from authmw.base.logs import log
from authmw.base.model import LOGIN_ERROR_ACTIVE, LOGIN_ERROR_PASSWORD
from authmw.base.records import Account, Factor, FactorKind
from authmw.base.signing import digest, new_token
from authmw.core.clock import effective_time
from authmw.core.context import Context
from authmw.core.encryption import Encryptor
from authmw.core.events import EventKind
from authmw.core.login.completion import Outcome
from authmw.core.login.factors import FactorOwner, Factors
from authmw.core.login.second_step import UNREADABLE, SecondStep, Step
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import throttled_name
from authmw.core.methods.results import Verdict
from authmw.core.throttling.throttle import SHORT_CODES, Throttle, Throttled
from authmw.features.totp.storage import TotpSecrets
from authmw.store.accounts import factors

OFFER_SECONDS = 3600  # since the TOTP secret was last shown
OFFER_EXPIRED = "That set-up has expired or is finished. To start again, scan this QR code."
STEP_SECONDS = 30
RECOVERY_CODES = 10
MAX_CODE_LENGTH = 100
_RECOVERY_BYTES = 15  # too much entropy for brute force, so a fast hash is enough
_DIGITS = re.compile("[0-9]{6}")
_OWN_KINDS = (FactorKind.TOTP, FactorKind.RECOVERY_CODE)

_WRONG = Verdict(LOGIN_ERROR_PASSWORD, "WRONG_CODE")
_USED = Verdict(LOGIN_ERROR_PASSWORD, "CODE_USED")
_LOCKED = Verdict(LOGIN_ERROR_ACTIVE, "CODES_LOCKED")


class PendingSecret(NamedTuple):
    """A TOTP secret that is not stored until a code confirms it."""

    secret: str
    uri: str
    carried: str  # the secret, encrypted for the form to send back
    has_replaced: bool  # whether it replaces an earlier secret that had expired

    def __repr__(self) -> str:
        return "PendingSecret()"


@dataclass(eq=False, repr=False)
class Totp:
    _context: Context
    _chain: MethodChain
    _encryptor: Encryptor
    _secrets: TotpSecrets
    _throttle: Throttle
    _second_step: SecondStep
    _factors: Factors
    _drift: int  # how many time steps a code may be early or late

    def factors_of(self, user_id: int) -> list[Factor]:
        return self._factors.of_user(user_id)

    def offer(self, account: Account, issuer: str, carried: str = "") -> PendingSecret:
        """Return the TOTP secret that came back encrypted in a form, or else a new one."""
        key = self._offer_label(account)
        shown = self._encryptor.carried(account.user_id, key, carried, OFFER_SECONDS)
        is_expired = not shown and bool(self._encryptor.carried(account.user_id, key, carried, 0))
        secret = shown or pyotp.random_base32()
        # Apps split the label at a colon.
        name, issuer = (text.replace(":", " ") for text in (account.username, issuer))
        uri = pyotp.TOTP(secret).provisioning_uri(name=name, issuer_name=issuer)
        encrypted = self._encryptor.carry(account.user_id, key, secret)
        return PendingSecret(secret, uri, encrypted, is_expired)

    def enrol(self, owner: FactorOwner, carried: str, code: str) -> tuple[Outcome, list[str]]:
        """Store the TOTP secret, and return new recovery codes. Raises AccountError."""
        account = owner.account
        key = self._offer_label(account)
        secret = self._encryptor.carried(account.user_id, key, carried, OFFER_SECONDS)
        if secret is None:
            raise AccountError(OFFER_EXPIRED)
        time_step = matching_step(secret, _normalised(code), self._context.now(), self._drift)
        if time_step is None:
            raise AccountError(
                "That code is not right. Check that the app has the key shown here, and that your "
                "device's clock is right."
            )
        factor = self._factors.draft(account, FactorKind.TOTP, digest(new_token()))
        encrypted = self._secrets.encrypt(account.user_id, secret)
        factor = factor._replace(sealed=encrypted, counter=time_step)
        codes, stored = self._recovery_codes(account)
        outcome = self._factors.add(
            owner, [factor, *stored], lambda old: [one for one in old if one.kind in _OWN_KINDS]
        )
        return outcome, codes

    def renew_recovery_codes(self, owner: FactorOwner) -> tuple[Outcome, list[str]]:
        """Raises AccountError."""

        def old_codes(existing: Sequence[Factor]) -> list[Factor]:
            if not any(one.kind == FactorKind.TOTP for one in existing):
                raise AccountError("Set up an authenticator app first.")
            return [one for one in existing if one.kind == FactorKind.RECOVERY_CODE]

        codes, stored = self._recovery_codes(owner.account)
        return self._factors.add(owner, stored, old_codes), codes

    def remove(self, owner: FactorOwner) -> Outcome:
        """Raises AccountError."""
        return self._factors.remove(owner, lambda factor: factor.kind in _OWN_KINDS)

    def answer(self, step: Step, code: str) -> Outcome:
        """Verify a code from the authenticator app, or a recovery code."""
        if not code.strip():
            return Outcome(LOGIN_ERROR_PASSWORD, "NO_CODE_SUPPLIED")
        return self._second_step.answer(step, lambda: self._verify(step, _normalised(code)))

    def _verify(self, step: Step, code: str) -> str | Verdict:
        account = step.account
        apps = (one for one in step.factors if one.kind == FactorKind.TOTP)
        app = next(apps, None) if _DIGITS.fullmatch(code) else None
        name_key = throttled_name(self._chain.methods.values(), account.username)
        app_id = app.factor_id if app else None
        try:
            with self._throttle.code_attempt(name_key, account.user_id, app_id) as attempt:
                result = self._use_code(step, app, code) if app else self._use_recovery(step, code)
                attempt.wrong, attempt.right = result is _WRONG, not isinstance(result, Verdict)
        except Throttled as error:
            if error.limit != SHORT_CODES.name:
                raise
            return _LOCKED
        return result

    def _use_code(self, step: Step, factor: Factor, code: str) -> str | Verdict:
        secret, now = self._secrets.decrypt(factor), self._context.now()
        if secret is None:
            log.error(
                "The TOTP secret of %r was encrypted with a site secret that is missing. Put "
                "that back as a further line of `secret`, or run: authmw user clear-factors NAME",
                step.account.username,
            )
            return UNREADABLE
        time_step = matching_step(secret, code, now, self._drift)
        if time_step is None:
            return _WRONG
        with self._context.database.transaction() as connection:
            # A time step stored while the clock ran fast would block all codes until that time.
            used_at, shared = factor.counter * STEP_SECONDS, self._context.clocks.shared(connection)
            if effective_time(used_at, max(now, shared)) < used_at:
                factors.rewind(connection, factor.factor_id, factor.counter)
            is_first = factors.advance(connection, factor.factor_id, time_step, last_used_at=now)
        return FactorKind.TOTP if is_first else _USED

    def _use_recovery(self, step: Step, code: str) -> str | Verdict:
        wanted = _lookup(step.account, code)
        codes = [one for one in step.factors if one.kind == FactorKind.RECOVERY_CODE]
        found = [one.factor_id for one in codes if hmac.compare_digest(one.lookup, wanted)]
        with self._context.database.transaction() as connection:
            if not factors.delete(connection, found):
                return _WRONG
        kind, left = EventKind.RECOVERY_CODE_USED, f"left: {len(codes) - 1}"
        self._context.report(kind, step.account, request=step.attempt.request, detail=left)
        return FactorKind.RECOVERY_CODE

    def _recovery_codes(self, account: Account) -> tuple[list[str], list[Factor]]:
        """Return new recovery codes, both as they are shown and as they are stored."""
        drawn = (secrets.token_bytes(_RECOVERY_BYTES) for _ in range(RECOVERY_CODES))
        codes = [base64.b32encode(one).decode().lower() for one in drawn]
        kind = FactorKind.RECOVERY_CODE
        stored = [self._factors.draft(account, kind, _lookup(account, code)) for code in codes]
        return ["-".join(re.findall("....", code)) for code in codes], stored

    def _offer_label(self, account: Account) -> str:
        """The label changes with the credentials, so that a set-up form cannot be used twice."""
        current = [one.factor_id for one in self._factors.of_user(account.user_id, FactorKind.TOTP)]
        return f"totp offer {account.credentials_version} {current}"


def matching_step(secret: str, code: str, now: float, drift: int) -> int | None:
    """Return a code's time step: the current one, or an adjacent one to allow for clock drift."""
    present, generator = int(now // STEP_SECONDS), pyotp.HOTP(secret)
    # Latest first, so that a code which two steps share cannot be used once for each.
    for time_step in range(present + drift, present - drift - 1, -1):
        if time_step > 0 and generator.verify(code, counter=time_step):
            return time_step
    return None


def _normalised(code: str) -> str:
    """Normalise a typed or pasted code: case, separators and Unicode digits."""
    text = unicodedata.normalize("NFKC", code[:MAX_CODE_LENGTH]).lower()
    # NFKC leaves the digits of other scripts, such as Arabic-Indic, as they are.
    return "".join(str(unicodedata.decimal(char, char)) for char in text if char.isalnum())


def _lookup(account: Account, code: str) -> str:
    # Base32 has no 0 or 1, so these can only be a misread "o" or "l".
    return digest(f"recovery code:{account.user_id}:{code.translate(str.maketrans('01', 'ol'))}")
