import hashlib

import itsdangerous
import pytest

from authmw.base.signing import Signer

pytestmark = pytest.mark.every_database

SECRET = "a secret that is for these tests alone"


@pytest.mark.parametrize("text", ["", "a.b:7", "x" * 500], ids=len)
def test_signatures_are_those_of_plain_itsdangerous(text):
    plain = itsdangerous.Signer(
        SECRET, salt="authmw.session", key_derivation="hmac", digest_method=hashlib.sha256
    )
    ours = Signer([SECRET], "session")
    assert ours.sign(text) == ours.sign(text) == plain.sign(text).decode()
    assert Signer([SECRET], "remember").unsign(ours.sign(text)) is None
