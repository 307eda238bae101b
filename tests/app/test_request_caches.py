"""The caches and shortcuts of the request path are bounded, and change no answer."""

from authmw.base import signing
from authmw.core.access import rules
from tests.support.site import PASSWORD


def test_the_cache_of_signatures_is_bounded_and_takes_no_wrong_one(monkeypatch):
    monkeypatch.setattr(signing, "MAX_CACHED", 3)
    signer = signing.CachingSigner(["a secret that is for this test alone"], "session")
    for text in "abcdefgh":
        assert [signer.unsign(signer.sign(text)) for _ in range(2)] == [text, text]
        assert signer.unsign(f"{text}.{signer.signature('other')}") is None
        assert signer.unsign(f"{text}.é") is None
        assert 0 < len(signer._valid) <= 3
    assert repr(signer._valid) == "BoundedCache(2 entries)"


def test_the_cache_of_paths_is_bounded_in_number_and_length(make_site, monkeypatch):
    monkeypatch.setattr(rules, "MAX_CACHED", 3)
    site = make_site(require_login="/private")
    known = site.auth._runtime.rules._known
    for name in [*"abcdefgh", "x" * rules.MAX_CACHED_LENGTH]:
        site.browser().get(f"/wiki/private/{name}", status=302)
        assert 0 < len(known) <= 3
    assert max(map(len, known)) == len("/private/a")


def test_a_user_in_many_groups_meets_exactly_the_rules_of_those(make_site):
    held = [f"g{number:03}" for number in range(0, 200, 2)]
    asked = {"a": 403, "g000": 200, "g001": 403, "g100": 200, "g198": 200, "z": 403}
    site = make_site(require_group={name: f"/{name}" for name in asked})
    site.users.add("mira", PASSWORD, groups=held)
    browser = site.signed_in()
    assert {name: browser.get(f"/wiki/{name}", status="*").status_int for name in asked} == asked
