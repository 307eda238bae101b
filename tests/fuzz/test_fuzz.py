"""The fuzz targets on their seeds and on what they have found, which needs no fuzzer."""

import unicodedata
from base64 import b64encode

import pytest

from authmw.apachefiles import parse_passwords
from authmw.core.names import canonical, label
from authmw.errors import AccountError
from authmw.passwords.hashing import is_hash
from tests.fuzz.target import FOUND, as_bytes
from tests.fuzz.targets import TARGETS
from tests.passwords.boards import ALPHABET
from tests.web.raw import call


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_keep_every_promise(name):
    for seed in TARGETS[name].seeds:
        TARGETS[name].check(as_bytes(seed))


@pytest.mark.parametrize(
    "file", sorted(FOUND.glob("*/*")), ids=lambda file: f"{file.parent.name}/{file.name}"
)
def test_what_was_found_stays_mended(file):
    TARGETS[file.parent.name].check(file.read_bytes())


def test_a_path_that_is_only_partly_tidied_meets_the_rule(make_site):
    site = make_site(require_login="/staff", public="/staff/open")
    for path in ("/./staff/../a", "//staff//open", "/ staff/ope\xffn"):
        assert call(site, path).status == 302, path
    for path in ("/staff/open", "/staff/open//a", "/staff/open/./a;b", "/./a/../b"):
        assert call(site, path).status == 200, path


def test_next_never_starts_with_two_slashes_once_unescaped(site):
    for target in ("/%2f", "/%2F%2fother.test"):
        form = site.browser().get("/wiki/auth/login", {"next": target}).form
        assert form["next"].value == "/wiki/"


def test_unassigned_characters_that_draw_nothing_do_not_tell_names_apart():
    assert {canonical(f"mi{char}ra") for char in "\u2065\ufff0\U000e0000\U000e0fff"} == {"mira"}


def test_a_name_s_length_is_counted_once_it_is_composed():
    letter = unicodedata.normalize("NFD", "\u1f82")
    assert label(letter * 255) == "\u1f82" * 255
    with pytest.raises(AccountError, match="1 to 255"):
        label(letter * 255 + "a")


def test_a_bcrypt_salt_ends_in_one_of_four_characters():
    for last in ALPHABET:
        hashed = f"$2y$04${'.' * 21}{last}{'.' * 31}"
        (line,) = parse_passwords(f"mira:{hashed}\n")
        assert is_hash(hashed) == bool(line.hash) == (last in ".Oeu")


def test_argon2_s_salt_and_digest_may_be_any_bytes():
    for byte in range(256):
        for size in (12, 13, 14):
            text = b64encode(bytes([byte]) * size).decode().rstrip("=")
            assert is_hash(f"$argon2id$v=19$m=16,t=1,p=1${text}${text}")
