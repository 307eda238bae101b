"""A WebAuthn authenticator and its browser, in software. Keywords make it misbehave."""

import base64
import hashlib
import json
import secrets

import cbor2
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

PRESENT, VERIFIED, HAS_CREDENTIAL, HAS_EXTENSIONS = 0x01, 0x04, 0x40, 0x80


def encoded(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


class Authenticator:
    def __init__(self, origin, *, verifies=True, counts=True):
        self.origin = origin
        self.verifies = verifies
        self.counts = counts
        self.count = 0
        self.id = secrets.token_bytes(32)
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.handle = None
        self.recovery_codes = []

    def as_dict(self):
        number = f"{self.key.private_numbers().private_value:x}"
        return {"id": self.id.hex(), "key": number, "handle": self.handle, "count": self.count}

    def for_chromium(self):
        """Return it as a credential for Chromium's virtual authenticator."""
        key = self.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
        handle = base64.urlsafe_b64decode(f"{self.handle}==")
        binary = {"credentialId": self.id, "privateKey": key, "userHandle": handle}
        plain = {"isResidentCredential": True, "rpId": "localhost", "signCount": self.count}
        return plain | {name: base64.b64encode(data).decode() for name, data in binary.items()}

    @classmethod
    def from_dict(cls, origin, saved):
        self = cls(origin)
        self.id, self.handle, self.count = (
            bytes.fromhex(saved["id"]),
            saved["handle"],
            saved["count"],
        )
        self.key = ec.derive_private_key(int(saved["key"], 16), ec.SECP256R1())
        return self

    def create(self, options, *, rp_id=None, flags=None, **client_data):
        options = json.loads(options)
        self.handle = options["user"]["id"]
        point = self.key.public_key().public_numbers()
        cose = {1: 2, 3: -7, -1: 1, -2: point.x.to_bytes(32), -3: point.y.to_bytes(32)}
        credential = bytes(16) + len(self.id).to_bytes(2) + self.id + cbor2.dumps(cose)
        data = self._data(rp_id or options["rp"]["id"], flags, HAS_CREDENTIAL) + credential
        attestation = cbor2.dumps({"fmt": "none", "attStmt": {}, "authData": data})
        client = self._client_data("webauthn.create", options, client_data)
        return self._answer(client, attestationObject=encoded(attestation), transports=["usb"])

    def get(
        self,
        options,
        *,
        rp_id=None,
        flags=None,
        handle=None,
        signer=None,
        extensions=b"",
        **client_data,
    ):
        options = json.loads(options)
        more = HAS_EXTENSIONS if extensions else 0
        data = self._data(rp_id or options["rpId"], flags, more) + extensions
        client = self._client_data("webauthn.get", options, client_data)
        signed = data + hashlib.sha256(client).digest()
        return self._answer(
            client,
            authenticatorData=encoded(data),
            signature=encoded((signer or self.key).sign(signed, ec.ECDSA(SHA256()))),
            userHandle=handle or self.handle,
        )

    def _data(self, rp_id, flags, more=0):
        self.count += self.counts
        flags = PRESENT | VERIFIED * self.verifies if flags is None else flags
        return (
            hashlib.sha256(rp_id.encode()).digest() + bytes([flags | more]) + self.count.to_bytes(4)
        )

    def _client_data(self, kind, options, twists):
        usual = {"type": kind, "challenge": options["challenge"], "origin": self.origin}
        return json.dumps(usual | twists).encode()

    def _answer(self, client, **response):
        response["clientDataJSON"] = encoded(client)
        name = encoded(self.id)
        return json.dumps({"id": name, "rawId": name, "type": "public-key", "response": response})
