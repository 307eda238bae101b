"""Checking a passkey's CBOR data before the webauthn package decodes it (denial of service).

The package decodes before it checks a signature. It follows tags and re-encodes the result, so 300
bytes of shared values can become terabytes. WebAuthn allows no tags. Any exception means rejection.
"""

from webauthn.helpers import encode_cbor, parse_cbor

MAX_ITEMS = 200

_BYTES, _TEXT, _TAG, _FLOAT = 2, 3, 6, 7  # CBOR's major types
_SIZES = {24: 1, 25: 2, 26: 4, 27: 8}  # bytes of a number that does not fit in the first byte
_FLAGS_AT, _FIXED_END, _ID_AT = 32, 37, 55
_HAS_CREDENTIAL = 0x40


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
