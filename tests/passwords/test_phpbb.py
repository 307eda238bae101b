import json
from pathlib import Path

import argon2
import pytest

from authmw import LoginResult, Plugin
from authmw.passwords import hashing, phpbb
from authmw.passwords.hashing import Hasher, is_hash, is_outdated
from authmw.passwords.phpbb import marked
from tests.passwords.boards import argon, blowfish, md5, phpass, phpbb2, sha1, wcf2, wrapped

pytestmark = pytest.mark.no_economies

VECTORS = Path(__file__).parents[3] / "shared/data/phpbb/vectors_public.json"

hasher = Hasher()
verify = hasher.verify


@pytest.fixture
def cheap_rehash(monkeypatch):
    cheap = hashing._current().using(memory_cost=8, rounds=1)
    monkeypatch.setattr(hashing, "_current", lambda: cheap)


@pytest.mark.skipif(not VECTORS.exists(), reason="phpBB's own hashes are not beside the project")
def test_the_hashes_that_phpbb_made():
    vectors = json.loads(VECTORS.read_text())
    assert vectors
    for vector in vectors:
        typed, hashed = vector["typed_password"], marked(vector["stored_hash"])
        assert verify(typed, hashed), vector
        if not vector["format"].startswith("argon2"):
            assert not verify("x" + typed, hashed), vector


FORMATS = {
    "argon2id": argon,
    "argon2i": lambda secret: argon(secret, argon2.Type.I),
    "$2y$": blowfish,
    "$2a$": lambda secret: blowfish(secret, "2a"),
    "$H$": phpass,
    "$P$": lambda secret: phpass(secret, "P"),
    "md5": md5,
    "H in 2y": wrapped,
    "H in 2a": lambda secret: wrapped(secret, variant="2a"),
    "P in 2y": lambda secret: wrapped(secret, "P"),
    "md5 in H in 2y": lambda secret: wrapped(md5(secret).encode()),
    "converted phpass": lambda secret: "$CP$" + phpass(secret, "P"),
    "converted md5": lambda secret: "$CP$" + md5(secret),
    "converted sha1": lambda secret: "$CP$" + sha1(secret),
    "converted wcf2": wcf2,
}


@pytest.mark.usefixtures("cheap_rehash")
@pytest.mark.parametrize("name", FORMATS)
def test_each_format_holds_the_filtered_password_before_and_after_the_rehash(name):
    old = marked(FORMATS[name]("caf\xe9 &amp; it's &lt;1&gt;".encode()))
    new = hasher.rehash(" cafe\u0301 & it's <1>\t", old)
    assert new.startswith("{PHPBB")
    assert "}$argon2id$" in new
    for hashed in (old, new):
        assert is_hash(hashed)
        assert verify(" cafe\u0301 & it's <1>\t", hashed)
        assert verify("caf\xe9 & it's <1>", hashed)
        assert not verify("cafe & it's <1>", hashed)
        assert not verify(hashed, hashed)
        assert not verify(phpbb.unmarked(hashed), hashed)


@pytest.mark.parametrize(
    ("typed", "hashed_text"),
    [
        ("a\r\nb\rc\nd", "a\nb\nc\nd"),
        ("a\0b", "ab"),
        ("\ufeff a\ufeffb", "ab"),
        (" \t\n\r\va  b\v\r\n\t ", "a  b"),
        ("\fab\xa0", "\fab\xa0"),
        ("\x1cab\x85\u3000", "\x1cab\x85\u3000"),
        ("&<>\"'\\", "&amp;&lt;&gt;&quot;'\\"),
        ("&amp;", "&amp;amp;"),
        ("e\u0301\xb2", "\xe9\xb2"),
        ("<\u0338", "&lt;\u0338"),  # composed first, it would be U+226E
    ],
    ids=ascii,
)
def test_the_filter(typed, hashed_text):
    assert verify(typed, marked(md5(hashed_text.encode())))


@pytest.mark.parametrize("typed", ["", "  \t", "\ufeff"], ids=ascii)
@pytest.mark.parametrize("version", ["", "3.0.14"])
def test_a_password_that_the_filter_leaves_empty_never_matches(typed, version):
    for secret in (b"", typed.encode()):
        hashes = [make(secret) for make in FORMATS.values()] + ["$CP$" + phpbb2(secret)]
        assert not any(verify(typed, marked(hashed, version)) for hashed in hashes)


def test_a_password_counts_against_4096_bytes_once_it_is_escaped():
    assert verify("&" * 819 + "a", marked(md5(b"&amp;" * 819 + b"a")))
    assert not verify("&" * 819 + "ab", marked(md5(b"&amp;" * 819 + b"ab")))
    assert not verify("&" * 820, marked("$CP$" + md5(b"&" * 820)))


def test_2a_refuses_a_password_whose_last_byte_is_not_ascii():
    assert not verify("caf\xe9", marked(blowfish("caf\xe9".encode(), "2a")))
    assert verify("caf\xe9", marked(blowfish("caf\xe9".encode(), "2y")))


@pytest.mark.parametrize(
    "hashed",
    [
        blowfish(b"plum", "2b"),
        argon(b"plum", argon2.Type.D),
        md5(b"plum").upper(),
        sha1(b"plum"),
        "$sha1$" + sha1(b"plum"),
        "$CP$" + argon(b"plum"),
        "$CP$$CP$" + md5(b"plum"),
        "$CP$",
        wrapped(b"plum").replace("$H", "$CP"),
        wrapped(b"plum")[:-1],
        "md5$$" + md5(b"plum"),
        marked(md5(b"plum")),
        "plum",
    ],
    ids=lambda text: text[:12],
)
def test_what_phpbb_cannot_check_is_no_hash(hashed):
    assert not is_hash(marked(hashed))
    assert phpbb.prove("plum", marked(hashed)) is None


def test_an_empty_hash_and_an_unknown_rule_are_no_hash():
    assert marked("", "3.0.14", converted=True) == ""
    assert not is_hash("{PHPBB+other}" + md5(b"plum"))


@pytest.mark.parametrize(
    ("typed", "hashed"),
    [
        ("plum", "$CP$" + blowfish(b"plum")),
        ("plum", phpbb2(b"plum")),
        ("plum", wrapped(sha1(b"plum").encode())),
        ("it's", wrapped(md5(b"it\\'s").encode())),
        ("it's", md5(b"it\\'s")),
        (" plum", "$CP$" + phpbb2(b"plum")),
        ("a&b", blowfish(b"a&b")),
        (md5(b"plum"), md5(b"plum")),
        (md5(b"plum"), "$CP$" + md5(b"plum")),
    ],
    ids=lambda text: text[:12],
)
def test_no_other_variant_is_tried(typed, hashed):
    assert is_hash(marked(hashed))
    assert not verify(typed, marked(hashed))


@pytest.mark.usefixtures("cheap_rehash")
@pytest.mark.parametrize("make", [md5, phpbb2])
@pytest.mark.parametrize(
    ("typed", "secret"),
    [
        (" <a&b> ", b" <a&b> "),
        ("'\"\\\0", b"\\'\\\"\\\\\\0"),
        ("e\u0301", b"e\xcc\x81"),
        ("\xe9\u20ac", b"\xc3\xa9\xe2\x82\xac"),
        ("\xe9\u20ac", b"\xe9\x80"),
        ("\xe9\u0436", b"\xe9\xd0\xb6"),
    ],
    ids=ascii,
)
def test_a_phpbb2_password_is_unfiltered_with_backslashes(make, typed, secret):
    for old in (marked("$CP$" + make(secret)), marked(make(secret), "3.0.14", converted=True)):
        for hashed in (old, hasher.rehash(typed, old)):
            assert verify(typed, hashed)
            assert not verify(typed + "x", hashed)


@pytest.mark.usefixtures("cheap_rehash")
@pytest.mark.parametrize(
    ("version", "fits"),
    [("3.0.14", True), ("3.0.RC1", True), ("3.1.0", False), ("3.3.15", False), ("", False)],
)
def test_only_a_3_0_board_has_hashes_of_decomposed_accents(version, fits):
    old = marked(phpass("e\u0301&amp;".encode()), version)
    assert verify(" e\u0301&", old) is fits
    assert verify("e\u0301& ", hasher.rehash(" e\u0301&", old)) is fits
    assert verify("e\u0301&", marked(phpass("\xe9&amp;".encode()), version))


@pytest.mark.parametrize("version", ["3.0.14", "3.1.12", "3.2.9", "3.3.0"])
def test_older_boards_kept_a_byte_order_mark(version):
    hashed = md5("\ufeffplum".encode())
    assert verify("\ufeffplum", marked(hashed, version))
    assert not any(verify("\ufeffplum", marked(hashed, new)) for new in ("3.2.10", "3.3.1", ""))


LONG = "r&b " * 9  # 72 bytes once it is escaped
LONG_ESCAPED = b"r&amp;b " * 9


@pytest.mark.usefixtures("cheap_rehash")
@pytest.mark.parametrize(
    ("hashed", "real", "other"),
    [
        (wrapped(md5(b"a&amp;b").encode()), "a&b", md5(b"a&amp;b")),
        ("$CP$" + phpbb2(b" it\\'s "), " it's ", md5(b" it\\'s ")),
        ("$CP$" + phpbb2(b"caf\xe9"), "caf\xe9", " " + md5(b"caf\xe9")),
        ("$CP$" + md5(b"it\\'s"), "it's", "it\\'s"),
        ("$CP$" + md5(b"a&amp;b"), "a&b", "a&amp;b"),
        ("$CP$" + md5(b"a&amp;b"), "a&amp;b", "a&b"),
        ("$CP$" + md5(b"\xc3\xa9"), "\xe9", "\xc3\xa9"),
        (blowfish(LONG_ESCAPED + b"mix"), LONG + "mix", LONG + "typo"),
        (blowfish(b"x" * 80), "x" * 80, "x" * 72),
        (blowfish(b"x" * 72), "x" * 72, "x" * 80),
        (blowfish(b"x" * 71 + "ж".encode()), "x" * 71 + "ж", "x" * 71 + "з"),
        (wcf2(LONG_ESCAPED + b"mix"), LONG + "mix", LONG + "typo"),
    ],
    ids=lambda text: ascii(text[:10]),
)
def test_the_real_password_still_works_after_a_sign_in_with_an_equivalent_one(hashed, real, other):
    old = marked(hashed)
    assert verify(other, old)
    new = hasher.rehash(other, old)
    assert "}$argon2id$" in new
    assert verify(real, new)
    assert verify(other, new)
    assert not verify("x" + real[:5], new)
    assert verify(real, hasher.rehash(other, new))


@pytest.mark.usefixtures("cheap_rehash")
@pytest.mark.parametrize("hashed", ["$CP$" + phpbb2(b"plum"), wrapped(md5(b"plum").encode())])
def test_the_hex_md5_stops_working_once_the_password_has_signed_in(hashed):
    assert not verify(md5(b"plum"), hasher.rehash("plum", marked(hashed)))


@pytest.mark.usefixtures("cheap_rehash")
def test_a_password_shorter_than_bcrypts_limit_stays_whole():
    new = hasher.rehash("x" * 71, marked(blowfish(b"x" * 71)))
    assert new.startswith("{PHPBB}")
    assert not verify("x" * 72, new)


def test_a_boards_strong_argon2id_is_not_outdated():
    strong = argon(b"plum").replace("m=16,t=1", "m=65536,t=4")
    assert not is_outdated(marked(strong))
    assert is_outdated(marked(argon(b"plum")))


def test_the_rules_are_for_marked_hashes_only():
    hashed = blowfish(b"a&amp;b")
    assert verify("a&amp;b", hashed)
    assert not verify("a&b", hashed)
    assert not verify(" a&amp;b", hashed)


def test_a_proof_does_not_show_the_password():
    assert repr(phpbb.prove("plum", marked(md5(b"plum")))) == "Proof(mark='{PHPBB}')"


class Board(Plugin):
    def login(self, username, password, request):
        hashed = marked(wrapped(b"salt&amp;vinegar"))
        if not self.site.verify_password(password, hashed):
            return LoginResult.wrong_password()
        return LoginResult.success({"username": username, "user_password": hashed})


def test_the_rules_come_with_a_profile_and_survive_the_rehash(make_site):
    make_site(method=[Board()]).signed_in("noor", "salt&vinegar")
    site = make_site(method="db")
    for typed in (" salt&vinegar", "salt&vinegar ", "salt&vinegar"):
        assert site.signed_in("noor", typed).who() == "noor"
    site.browser().sign_in("noor", "salt&amp;vinegar", status=401)


def test_a_sign_in_rehashes_once_and_a_failed_attempt_never(site, stored):
    old = stored(marked(phpass(b"salt&amp;vinegar")))
    site.browser().sign_in(password="salt", status=401)
    assert stored() == old
    site.signed_in(password="salt&vinegar")
    new = stored()
    assert new.startswith("{PHPBB}$argon2id$v=19$m=19456,t=2,p=1$")
    site.signed_in(password=" salt&vinegar ")
    assert stored() == new


NEW = " walnut & ferry <lantern> "


def on_the_account_page(site):
    form = site.signed_in(password="a&b").get("/wiki/auth/account/password").form
    form["old_password"], form["new_password"], form["repeat_password"] = " a&b ", NEW, NEW
    form.submit(status=303)


def by_an_administrator(site):
    site.users.set_password("mira", NEW)


@pytest.mark.parametrize("change", [on_the_account_page, by_an_administrator])
def test_the_rules_end_when_the_password_is_changed(site, stored, change):
    stored(marked(md5(b"a&amp;b")))
    change(site)
    assert stored().startswith("$argon2id$")
    site.browser().sign_in(password=NEW.strip(), status=401)
    assert site.signed_in(password=NEW).who() == "mira"
