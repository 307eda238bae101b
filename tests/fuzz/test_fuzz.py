"""Run the fuzz targets on their seed corpus and on past findings, which needs no fuzzer."""

import unicodedata
from base64 import b64encode

import pytest

from authmw.base.errors import AccountError
from authmw.base.names import canonical, label
from authmw.config.settings import Settings
from authmw.core.access.configured import site_rules
from authmw.core.access.target import Target
from authmw.core.proxies import Proxies
from authmw.core.request import RequestInfo
from authmw.files.apachefiles import parse_passwords
from authmw.passwords.hashing import is_hash
from authmw.web.urls import Urls
from tests.fuzz.target import FOUND, as_bytes
from tests.fuzz.targets import TARGETS
from tests.passwords.boards import ALPHABET

RULES = site_rules(Settings(require_login=("/staff",), public=("/staff/open",)))


def needs_login(path):
    return RULES.need(Target([path])).login


@pytest.mark.parametrize("name", TARGETS)
def test_the_seed_corpus_passes_every_target(name):
    for seed in TARGETS[name].seeds:
        TARGETS[name].check(as_bytes(seed))


@pytest.mark.parametrize(
    "file", sorted(FOUND.glob("*/*")), ids=lambda file: f"{file.parent.name}/{file.name}"
)
def test_past_findings_stay_fixed(file):
    TARGETS[file.parent.name].check(file.read_bytes())


def test_a_path_that_is_only_partly_normalised_meets_the_rule():
    for path in ("/./staff/../a", "//staff//open", "/ staff/ope\xffn"):
        assert needs_login(path), path
    for path in ("/staff/open", "/staff/open//a", "/staff/open/./a;b", "/./a/../b"):
        assert not needs_login(path), path


def test_a_long_path_with_many_readings_meets_every_rule():
    assert not needs_login("/a;b//c\\d/" + "e" * 200)
    assert needs_login("/a;b//c\\d/" + "e" * 4000)
    assert not needs_login("/a;b//c/" + "e" * 4000)


def test_next_never_starts_with_two_slashes_once_unescaped():
    visitor = RequestInfo({}, Proxies(Settings()))
    for target in ("/%2f", "/%2F%2fother.test"):
        assert Urls(Settings()).destination(visitor, target) == "/"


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
