"""How the PKCE verifier and the provider's tokens are stored."""

import hashlib
from base64 import urlsafe_b64encode

from tests.plugins.oidc.helpers import begin, sign_in
from tests.support.redirect_plugin import query_of


def test_the_verifier_is_that_of_the_challenge(site, provider):
    browser = site.browser()
    browser.get(provider.approve(url := begin(browser)), status=303)
    [(_, sent)] = provider.token_requests
    hashed = urlsafe_b64encode(hashlib.sha256(sent["code_verifier"].encode()).digest())
    assert query_of(url)["code_challenge"] == hashed.decode().rstrip("=")
    assert len(sent["code_verifier"]) >= 43


def test_only_the_id_token_is_stored_and_nobody_is_shown_any(site, provider, tmp_path):
    browser = sign_in(site, provider)
    _code, _verifier, id_token, _access_token = provider.issued
    stored = b"".join(file.read_bytes() for file in tmp_path.glob("auth.db*"))
    assert [one for one in provider.issued if one.encode() in stored] == [id_token]
    shown = f"{browser.page}{browser.get('/wiki/')}{browser.get('/wiki/auth/account')}"
    assert [one for one in provider.issued if one in shown] == []
