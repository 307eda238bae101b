"""The CBOR in a passkey response, which is parsed before any signature is checked."""

import json

import cbor2
import pytest
from webauthn.helpers import base64url_to_bytes

from tests.support.actions import AUTH, ORIGIN, add_passkey, passkey_options, submit, use_passkey
from tests.support.authenticator import HAS_EXTENSIONS, Authenticator, encoded
from tests.support.fakes import count

FLAGS_AT, KEY_AT = 32, 87


def doubling(levels):
    """Return CBOR of six bytes a level, where each level doubles the decoded size."""
    value = []
    for _ in range(levels):
        value = [value, value]
    return cbor2.dumps(value, value_sharing=True)


COSTLY = {
    "shared values": doubling(8),
    "shared strings": cbor2.dumps(["long text"] * 20, string_referencing=True),
    "many items": cbor2.dumps(dict.fromkeys(range(500))),
}


def extended(data, extensions):
    flags = bytes([data[FLAGS_AT] | HAS_EXTENSIONS])
    return data[:FLAGS_AT] + flags + data[FLAGS_AT + 1 :] + extensions


def register(site, status, change):
    page, key = site.signed_in().get(f"{AUTH}/account/passkeys/new"), Authenticator(ORIGIN)
    answer = json.loads(key.create(passkey_options(page)))
    made = cbor2.loads(base64url_to_bytes(answer["response"]["attestationObject"]))
    answer["response"]["attestationObject"] = encoded(change(made))
    submit(page, status, credential=json.dumps(answer), name="Phone")
    return key


def with_data(change):
    return lambda made: cbor2.dumps(made | {"authData": change(made["authData"])})


@pytest.mark.parametrize("kind", COSTLY)
def test_costly_cbor_is_refused_even_if_it_is_signed(site, kind):
    register(site, 400, with_data(lambda data: extended(data, COSTLY[kind])))
    register(site, 400, lambda made: b"\xa4" + cbor2.dumps(made)[1:] + b"\x61x" + COSTLY[kind])
    key = add_passkey(site.signed_in())
    use_passkey(site.browser(), key, status=401, extensions=COSTLY[kind])


def test_cbor_that_the_library_would_lose_its_place_in_is_refused(site):
    # Re-encoded, the float is 6 bytes longer, so extensions are sought inside the byte string.
    short_float, hidden = bytes.fromhex("09 f93c00"), cbor2.dumps(bytes(4) + doubling(8))

    def change(data):
        return extended(data[:KEY_AT] + b"\xa6" + data[KEY_AT + 1 :] + short_float, hidden)

    register(site, 400, with_data(change))


def test_ordinary_extensions_are_accepted(site):
    extensions = cbor2.dumps({"credProtect": 2, "hmac-secret": True, "credBlob": b"\xd8\x1c" * 20})
    key = register(site, 200, with_data(lambda data: extended(data, extensions)))
    use_passkey(site.browser(), key, extensions=extensions)


@pytest.mark.parametrize("head", [b"\xb9\x00\x03", b"\xbf"])
def test_the_outer_map_may_use_a_long_encoding(site, head):
    end = b"\xff" * (head == b"\xbf")
    register(site, 200, lambda made: head + cbor2.dumps(made)[1:] + end)


def test_an_attestation_that_was_not_asked_for_is_not_read(site):
    statement = {"fmt": "packed", "attStmt": {"alg": -7, "sig": 10**6, "x5c": [10**6]}}
    key = register(site, 200, lambda made: cbor2.dumps(made | statement))
    use_passkey(site.browser(), key)


@pytest.mark.parametrize(
    "change",
    [list, lambda data: 10**6, lambda data: data[:-32] + bytes(32)],
    ids=["a list", "a number", "a key that is not on its curve"],
)
def test_unusable_data_stores_nothing(site, database_url, change):
    register(site, 400, with_data(change))
    assert count(database_url, "factors") == 0
