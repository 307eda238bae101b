"""WebAuthn registration and authentication: options for the browser, and verifying its response.

Challenges are signed instead of stored, so that showing the sign-in page writes no row.

CBOR is checked before the webauthn package sees it. The package decodes before it checks a
signature, and follows tags, so 300 bytes can become terabytes. WebAuthn allows no tags.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import webauthn
from webauthn import helpers
from webauthn.helpers import encode_cbor, parse_cbor, structs

from authmw.base.errors import AuthError
from authmw.base.hosts import host_of, origin_of
from authmw.base.logs import log
from authmw.base.records import Account, Factor
from authmw.base.signing import Signer, digest, new_token
from authmw.core.clock import age
from authmw.core.context import Context
from authmw.core.sessions.one_time_tokens import OneTimeTokens

CHALLENGE_SECONDS = 15 * 60
PROMPT_SECONDS = 5 * 60
MAX_ID_BYTES = 1023  # WebAuthn's own limit
MAX_KEY_BYTES = 4096

_VERIFICATION = structs.UserVerificationRequirement

MAX_ITEMS = 200

_BYTES, _TEXT, _TAG, _FLOAT = 2, 3, 6, 7  # CBOR's major types
_SIZES = {24: 1, 25: 2, 26: 4, 27: 8}  # bytes of a number that does not fit in the first byte
_FLAGS_AT, _FIXED_END, _ID_AT = 32, 37, 55
_HAS_CREDENTIAL = 0x40


class Rejected(AuthError):
    """The browser's response failed verification. `message` is a message id."""

    def __init__(self, message: str = "PASSKEY_REJECTED") -> None:
        super().__init__(message)
        self.message = message


class VerifiedResponse(NamedTuple):
    counter: int
    is_verified: bool  # the authenticator verified the user by PIN or biometrics


class Ceremonies:
    """`bound_to` ties a challenge to one browser and purpose. It is valid for no other."""

    def __init__(self, context: Context, signer: Signer, one_time_tokens: OneTimeTokens) -> None:
        self._context = context
        self._signer = signer
        self._one_time_tokens = one_time_tokens
        self._host = host_of(context.settings.base_url)
        self._origin = origin_of(context.settings.base_url)

    def creation_options(self, account: Account, passkeys: Sequence[Factor], bound_to: str) -> str:
        options = webauthn.generate_registration_options(
            rp_id=self._host,
            rp_name=self._context.settings.site_name or self._host,
            user_name=account.username,
            user_id=self._user_handle(account),
            challenge=self._challenge(bound_to),
            timeout=PROMPT_SECONDS * 1000,
            authenticator_selection=structs.AuthenticatorSelectionCriteria(
                resident_key=structs.ResidentKeyRequirement.PREFERRED,
                user_verification=_VERIFICATION.PREFERRED,
            ),
            exclude_credentials=_descriptors(passkeys),
        )
        return webauthn.options_to_json(options)

    def request_options(self, passkeys: Sequence[Factor], bound_to: str) -> str:
        """With no `passkeys`, ask for a discoverable one, with user verification."""
        options = webauthn.generate_authentication_options(
            rp_id=self._host,
            challenge=self._challenge(bound_to),
            timeout=PROMPT_SECONDS * 1000,
            allow_credentials=_descriptors(passkeys),
            user_verification=_VERIFICATION.PREFERRED if passkeys else _VERIFICATION.REQUIRED,
        )
        return webauthn.options_to_json(options)

    def verify_registration(
        self, account: Account, answer: str, bound_to: str
    ) -> tuple[str, dict[str, Any], VerifiedResponse]:
        """Verify a new passkey. Return its lookup hash and the data to store. Raises Rejected."""
        with _rejecting():
            credential = helpers.parse_registration_credential_json(answer)
            challenge = self._verified_challenge(credential.response.client_data_json, bound_to)
            response = credential.response
            response.attestation_object = unattested(response.attestation_object)
            result = webauthn.verify_registration_response(
                credential=credential,
                expected_challenge=challenge,
                expected_rp_id=self._host,
                expected_origin=self._origin,
            )
            key = result.credential_public_key
            # Reject an unusable public key now, before the account depends on it as a factor.
            helpers.decoded_public_key_to_cryptography(helpers.decode_credential_public_key(key))
        if len(result.credential_id) > MAX_ID_BYTES or len(key) > MAX_KEY_BYTES:
            raise Rejected
        self._mark_used(challenge)
        data = {
            "id": helpers.bytes_to_base64url(result.credential_id),
            "key": helpers.bytes_to_base64url(key),
            "handle": helpers.bytes_to_base64url(self._user_handle(account)),
            "transports": sorted({one.value for one in response.transports or ()}),
        }
        verified = VerifiedResponse(result.sign_count, result.user_verified)
        return _lookup(result.credential_id), data, verified

    def lookup_of(self, answer: str) -> str:
        """Return the lookup hash of the passkey that a response names. Raises Rejected."""
        with _rejecting():
            return _lookup(helpers.parse_authentication_credential_json(answer).raw_id)

    def verify_authentication(self, factor: Factor, answer: str, bound_to: str) -> VerifiedResponse:
        """Verify an authentication response against a stored passkey. Raises Rejected."""
        data = json.loads(factor.data or "")
        with _rejecting():
            credential = helpers.parse_authentication_credential_json(answer)
            challenge = self._verified_challenge(credential.response.client_data_json, bound_to)
            handle = credential.response.user_handle
            if handle and helpers.bytes_to_base64url(handle) != data["handle"]:
                raise Rejected
            check_authenticator_data(credential.response.authenticator_data)
            verified = webauthn.verify_authentication_response(
                credential=credential,
                expected_challenge=challenge,
                expected_rp_id=self._host,
                expected_origin=self._origin,
                credential_public_key=helpers.base64url_to_bytes(data["key"]),
                credential_current_sign_count=factor.counter,
            )
        self._mark_used(challenge)
        return VerifiedResponse(verified.new_sign_count, verified.user_verified)

    def _user_handle(self, account: Account) -> bytes:
        """Return a user handle that reveals nothing, and differs between sites on one host."""
        signature = self._signer.signature(f"handle of {account.user_id}")
        return hashlib.sha256(signature.encode()).digest()

    def _challenge(self, bound_to: str) -> bytes:
        text = f"{new_token()}:{self._context.now():.0f}"
        return f"{text}.{self._signer.signature(f'{text}.{bound_to}')}".encode()

    def _verified_challenge(self, client_data_json: bytes, bound_to: str) -> bytes:
        client_data = helpers.parse_client_data_json(client_data_json)
        if client_data.cross_origin:
            raise Rejected  # requested inside another site's frame
        text, _, signature = client_data.challenge.decode().rpartition(".")
        if not self._signer.matches(f"{text}.{bound_to}", signature):
            raise Rejected("PASSKEY_EXPIRED")
        if age(int(text.rpartition(":")[2]), self._context.now()) >= CHALLENGE_SECONDS:
            raise Rejected("PASSKEY_EXPIRED")
        return client_data.challenge

    def _mark_used(self, challenge: bytes) -> None:
        # Twice as long, for a worker whose clock is behind the one that made the challenge.
        if not self._one_time_tokens.is_first_use(challenge.decode(), 2 * CHALLENGE_SECONDS):
            raise Rejected("PASSKEY_EXPIRED")


@contextmanager
def _rejecting() -> Iterator[None]:
    try:
        yield
    except Rejected:
        raise
    except Exception as error:  # the parsers of JSON, CBOR and keys raise many kinds
        log.info("A passkey response was rejected: %s: %.200r", type(error).__name__, str(error))
        raise Rejected from None


def _lookup(credential_id: bytes) -> str:
    return digest(f"passkey:{credential_id.hex()}")


def _descriptors(passkeys: Sequence[Factor]) -> list[structs.PublicKeyCredentialDescriptor]:
    return [
        structs.PublicKeyCredentialDescriptor(
            helpers.base64url_to_bytes(data["id"]),
            transports=list(map(structs.AuthenticatorTransport, data["transports"])),
        )
        for data in (json.loads(factor.data or "") for factor in passkeys)
    ]


def check_authenticator_data(data: bytes) -> None:
    start = _FIXED_END
    if int.from_bytes(data[_FLAGS_AT : _FLAGS_AT + 1]) & _HAS_CREDENTIAL:
        start = _ID_AT + int.from_bytes(data[_ID_AT - 2 : _ID_AT])
    # The package finds the extensions by the re-encoded key's length, so that must not change.
    _check(data[start:], shortest=True)


def unattested(attestation_object: bytes) -> bytes:
    """Remove the attestation, as a browser may. None is requested or trusted."""
    _check(attestation_object, shortest=False)
    data = parse_cbor(attestation_object)["authData"]
    if not isinstance(data, bytes):
        raise ValueError("authData is not a byte string")
    check_authenticator_data(data)
    return encode_cbor({"fmt": "none", "attStmt": {}, "authData": data})


def _check(cbor: bytes, *, shortest: bool) -> None:
    position = 0
    for _ in range(MAX_ITEMS):
        if position >= len(cbor):
            return
        kind, number = divmod(cbor[position], 32)
        position += 1
        if size := _SIZES.get(number):
            number = int.from_bytes(cbor[position : position + size])
            position += size
            is_shortest = kind != _FLOAT and number >= max(24, 16**size)
        else:
            is_shortest = number < 24
            number = number if is_shortest else 0  # indefinite length: the chunks follow as items
        if kind == _TAG or (shortest and not is_shortest):
            raise ValueError("the CBOR has a tag, or is not in its shortest form")
        if kind in (_BYTES, _TEXT):
            position += number
    raise ValueError("the CBOR has too many items")
