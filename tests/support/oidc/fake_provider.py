"""A fake OpenID provider on loopback that answers whatever a test tells it to."""

import base64
import json
import secrets
import threading
from contextlib import contextmanager, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from joserfc import jwk, jws

from tests.support.servers.process import LOOPBACK

ABSENT = ...  # unlike object(), it gives a test the same id in every worker
"""As a value, it leaves the claim or field out."""

DISCOVERY = "/.well-known/openid-configuration"
LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout"
SECRET = "the stand-in's client secret"


class Refusals(NamedTuple):
    """The token endpoint's (status, error, description), in the order of its checks."""

    secret: tuple = (401, "invalid_client", "")
    redirect_uri: tuple = (400, "invalid_grant", "")
    code: tuple = (400, "invalid_grant", "")


@cache
def key(kid, kind="RSA", size=2048):
    return jwk.generate_key(kind, size, {"kid": kid})


def query_of(url):
    return dict(parse_qsl(urlsplit(url).query))


def encoded(value):
    return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")


def _present(fields):
    return {name: value for name, value in fields.items() if value is not ABSENT}


@contextmanager
def serving(server):
    """Run a socketserver in a thread."""
    thread = threading.Thread(target=server.serve_forever, args=[0.005])
    thread.start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


class FakeProvider:
    """`metadata`, `claims`, `header`, `userinfo` and `tokens` are laid over what is usually sent.

    `answers` maps a path to a function that answers in its place, given the request's handler.
    """

    def __init__(self, url, clock):
        self.url, self.clock = url, clock
        self.key = key("first")
        self.published = [self.key.as_dict(private=False)]
        self.metadata, self.claims, self.header, self.userinfo, self.answers = {}, {}, {}, {}, {}
        self.tokens, self.refusals = {}, Refusals()
        self.redirect_uri = None  # the registered one, or None to take any
        self.asked, self.issued, self.token_requests = [], [], []
        self.closing = threading.Event()
        self._nonces = {}

    def settings(self, **more):
        client = {"issuer": self.url, "client_id": "wiki", "client_secret": SECRET}
        has_rule = any(name.startswith("allow") for name in more)
        return _present({**client, "allow_anyone": ABSENT if has_rule else True, **more})

    def sign_with(self, new_key, algorithm="RS256"):
        self.key, self.published = new_key, [new_key.as_dict(private=False)]
        self.header["alg"] = algorithm

    def approve(self, url, **more):
        """Return where the browser is sent back to."""
        asked, code = query_of(url), secrets.token_urlsafe()
        self._nonces[code] = asked["nonce"]
        self.issued.append(code)
        fields = _present({"state": asked["state"], "code": code, **more})
        return f"{asked['redirect_uri']}?{urlencode(fields)}"

    def sign(self, claims):
        header = _present({"alg": "RS256", "kid": self.key.kid, **self.header})
        registry = jws.JWSRegistry(algorithms=[header["alg"]], strict_check_header=False)
        return jws.serialize_compact(header, json.dumps(claims), self.key, registry=registry)

    def id_token(self, nonce):
        own = {"nonce": nonce, "preferred_username": "mira"}
        own |= {"email": "mira@example.org", "email_verified": True}
        return self.sign(_present(self._usual_claims() | own | self.claims))

    def logout_token(self, **more):
        own = {"jti": secrets.token_urlsafe(), "events": {LOGOUT_EVENT: {}}}
        return self.sign(_present(self._usual_claims() | own | more))

    def _usual_claims(self):
        now = int(self.clock.time())
        who = {"iss": self.url, "aud": "wiki", "sub": "id-1", "sid": "sid-1"}
        return {**who, "iat": now, "exp": now + 120}

    def answer(self, handler):
        self.asked.append(handler.path)
        form = dict(parse_qsl(handler.rfile.read(int(handler.headers["Content-Length"] or 0))))
        if handler.path in self.answers:
            self.answers[handler.path](handler)
        elif handler.path == "/token":
            self._redeem(handler, {name.decode(): one.decode() for name, one in form.items()})
        elif handler.path == "/keys":
            handler.reply(200, {"keys": self.published})
        elif handler.path == "/userinfo":
            handler.reply(200, _present({"sub": self.claims.get("sub", "id-1"), **self.userinfo}))
        elif handler.path == DISCOVERY:
            handler.reply(200, _present(self._usual_metadata() | self.metadata))
        else:
            handler.reply(404, b"Not found")

    def _usual_metadata(self):
        return {
            "issuer": self.url,
            "authorization_endpoint": f"{self.url}/authorize",
            "token_endpoint": f"{self.url}/token",
            "jwks_uri": f"{self.url}/keys",
            "userinfo_endpoint": f"{self.url}/userinfo",
            "end_session_endpoint": f"{self.url}/out",
        }

    def _redeem(self, handler, form):
        self.token_requests.append((handler.headers["Authorization"], form))
        if refusal := self._refusal(handler.headers["Authorization"], form):
            status, error, description = refusal
            handler.reply(status, {"error": error, "error_description": description})
            return
        nonce = self._nonces.pop(form["code"])
        tokens = {"id_token": self.id_token(nonce), "access_token": secrets.token_urlsafe()}
        self.issued += [form["code_verifier"], *tokens.values()]
        handler.reply(200, {**tokens, "token_type": "Bearer", **self.tokens})

    def _refusal(self, authorization, form):
        pair = base64.b64decode((authorization or "").removeprefix("Basic ")).decode()
        if form.get("client_secret", unquote(pair.partition(":")[2])) != SECRET:
            return self.refusals.secret
        if "code" in form and self.redirect_uri not in (None, form["redirect_uri"]):
            return self.refusals.redirect_uri
        return None if form.get("code") in self._nonces else self.refusals.code


class _Handler(BaseHTTPRequestHandler):
    timeout = 10

    def do_GET(self):
        with suppress(ConnectionError):  # the site hangs up on what is too long or too slow
            self.server.fake_provider.answer(self)

    do_POST = do_CONNECT = do_GET

    def reply(self, status, body, **headers):
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(data), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@contextmanager
def fake_provider(clock, tls=None):
    server = ThreadingHTTPServer((LOOPBACK, 0), _Handler)
    server.daemon_threads = False
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    url = f"{'https' if tls else 'http'}://{LOOPBACK}:{server.server_port}"
    server.fake_provider = provider = FakeProvider(url, clock)
    with serving(server):
        try:
            yield provider
        finally:
            provider.closing.set()
