"""Other systems' hashes, made by those systems."""

import argon2
import bcrypt
import pytest
from django.contrib.auth import hashers as django
from hypothesis import given, settings
from hypothesis import strategies as st
from passlib import hash as schemes
from werkzeug.security import DEFAULT_PBKDF2_ITERATIONS, generate_password_hash

from authmw.passwords import kinds
from authmw.passwords.hashing import Hasher, is_hash, is_outdated

pytestmark = pytest.mark.no_economies

verify = Hasher().verify


def by_django(kind, **costs):
    hasher = kind()
    vars(hasher).update(costs)
    return lambda password: hasher.encode(password, hasher.salt())


def by_werkzeug(*method):
    return lambda password: generate_password_hash(password, *method)


def by_bcrypt(prefix):
    salt = prefix.encode() + bcrypt.gensalt(4)[4:]
    return lambda password: bcrypt.hashpw(password.encode(), salt).decode()


def by_argon2(kind, version=19):
    return lambda password: argon2.low_level.hash_secret(
        password.encode(), b"eight by", 1, 16, 2, 16, kind, version
    ).decode()


CHEAP = {
    "django pbkdf2_sha256": by_django(django.PBKDF2PasswordHasher, iterations=10),
    "django pbkdf2_sha1": by_django(django.PBKDF2SHA1PasswordHasher, iterations=10),
    "django argon2": by_django(django.Argon2PasswordHasher, memory_cost=64, parallelism=1),
    "django bcrypt_sha256": by_django(django.BCryptSHA256PasswordHasher, rounds=4),
    "django bcrypt": by_django(django.BCryptPasswordHasher, rounds=4),
    "django scrypt": by_django(django.ScryptPasswordHasher, work_factor=16),
    "django md5": by_django(django.MD5PasswordHasher),
    "django sha1": schemes.django_salted_sha1.hash,  # Django 5.1 dropped it
    "werkzeug scrypt": by_werkzeug("scrypt:1024:8:1"),
    **{
        f"werkzeug pbkdf2 {name}": by_werkzeug(f"pbkdf2:{name}:10")
        for name in ("md5", "sha1", "sha224", "sha256", "sha384", "sha512")
    },
    **{prefix: by_bcrypt(prefix) for prefix in ("$2a$", "$2b$", "$2y$")},
    **{f"argon2 {kind.name}": by_argon2(kind) for kind in argon2.Type},
    "argon2 version 16": by_argon2(argon2.Type.I, 16),
    "phpass $H$": schemes.phpass.using(ident="H", rounds=7).hash,
    "scrypt $7$": schemes.scrypt.using(ident="$7$", rounds=4).hash,
    "sha-crypt without rounds": schemes.sha256_crypt.using(rounds=5000).hash,
    "ldap sha-crypt": schemes.ldap_sha512_crypt.using(rounds=1000).hash,
    "ldap md5-crypt": schemes.ldap_md5_crypt.hash,
    **{
        f"ssha {size}": schemes.ldap_salted_sha1.using(salt_size=size).hash
        for size in (4, 5, 6, 16)
    },
}


@pytest.mark.parametrize("kind", CHEAP)
@pytest.mark.parametrize("password", [" a&b <пароль> 🔑 caf\xe9", "cafe\u0301 noir"])
def test_a_hash_accepts_its_password_and_no_other(kind, password):
    hashed = CHEAP[kind](password)
    assert is_hash(hashed)
    assert is_outdated(hashed)
    assert verify(password, hashed)
    assert not any(verify(wrong, hashed) for wrong in (password[1:], password + " ", hashed))


DEFAULTS = {
    "django pbkdf2": by_django(django.PBKDF2PasswordHasher),
    "django argon2": by_django(django.Argon2PasswordHasher),
    "django bcrypt_sha256": by_django(django.BCryptSHA256PasswordHasher),
    "django scrypt": by_django(django.ScryptPasswordHasher),
    "werkzeug": by_werkzeug(),
}


@pytest.mark.parametrize("kind", DEFAULTS)
def test_a_hash_at_its_makers_default_cost_signs_in_and_is_replaced(site, stored, kind):
    stored(DEFAULTS[kind]("старый пароль"))
    site.browser().sign_in_json(password="старый пароль")
    assert stored().startswith("$argon2id$v=19$m=19456,")
    assert verify("старый пароль", stored())


@pytest.mark.parametrize(
    "hashed",
    [
        "md5$sZ8TOmDmRBQqSEZU$517d9771bda9efec457a7e91875bb25d",
        "sha1$n0JJq2haTRvRsG6e$e3fb38019a6e8a6dc80137551ff7273e43047ec4",
        "sha256$y621mXZYITz0OClr$5cd80d2f15e50903ff22f88686702e3097eda6b1524de647d66f524350dcd524",
    ],
)
def test_the_hmac_hashes_that_werkzeug_2_2_made(hashed):
    assert verify("старый пароль", hashed)
    assert not verify("новый пароль", hashed)


def test_werkzeugs_default_for_pbkdf2_is_within_the_limits():
    cheap = generate_password_hash("plum", "pbkdf2:sha256:1")
    assert is_hash(cheap.replace(":1$", f":{DEFAULT_PBKDF2_ITERATIONS}$"))


def test_all_of_a_long_password_counts_in_djangos_bcrypt_sha256():
    hashed = CHEAP["django bcrypt_sha256"]("ж" * 40)
    assert verify("ж" * 40, hashed)
    assert not verify("ж" * 39, hashed)


@pytest.mark.parametrize("scheme", [schemes.sha256_crypt, schemes.sha512_crypt])
def test_a_visitor_cannot_slow_sha_crypt_with_a_huge_password(scheme):
    make = scheme.using(rounds=1000).hash
    assert verify("x" * 512, make("x" * 512))
    assert not verify("x" * 513, make("x" * 513))


ARGON2 = "$argon2id$v=19$m={},t={},p={}$" + "A" * 22 + "$" + "A" * 43
BCRYPT = "$2b${:02}$" + "." * 53
WERKZEUG_SCRYPT = "scrypt:{}:{}:{}$salt$" + "0" * 128
SHA_CRYPT = "$6$rounds={}$salt$" + "." * 86
PHPASS = "$P${}" + "." * 30


@pytest.mark.parametrize(
    ("template", "last_allowed", "first_refused"),
    [
        (ARGON2, (262144, 1, 1), (262145, 1, 1)),
        (ARGON2, (262144, 8, 1), (262144, 9, 1)),
        (ARGON2, (512, 64, 1), (512, 65, 1)),
        (ARGON2, (1024, 1, 64), (1024, 1, 65)),
        (ARGON2, (16, 1, 2), (15, 1, 2)),
        (ARGON2, (16, 1, 1), (16, 0, 1)),
        ("argon2" + ARGON2, (262144, 1, 1), (262145, 1, 1)),
        ("{{PHPBB}}" + ARGON2, (262144, 1, 1), (262145, 1, 1)),
        (BCRYPT, (17,), (18,)),
        (BCRYPT, (4,), (3,)),
        ("bcrypt$" + BCRYPT, (17,), (18,)),
        ("bcrypt_sha256$" + BCRYPT, (17,), (18,)),
        ("{{PHPBB}}$CP$" + BCRYPT, (17,), (18,)),
        (WERKZEUG_SCRYPT, (2**18, 8, 1), (2**19, 8, 1)),
        (WERKZEUG_SCRYPT, (2**18, 8, 8), (2**18, 8, 9)),
        (WERKZEUG_SCRYPT, (2, 64, 1), (2, 65, 1)),
        (WERKZEUG_SCRYPT, (2, 1, 64), (2, 1, 65)),
        (WERKZEUG_SCRYPT, (2, 8, 1), (1, 8, 1)),
        (WERKZEUG_SCRYPT, (1024, 8, 1), (1000, 8, 1)),
        (WERKZEUG_SCRYPT, (2**15, 1, 1), (2**16, 1, 1)),
        (WERKZEUG_SCRYPT, (2, 1, 1), (2, 10**10 - 1, 1)),
        ("scrypt${}$salt$8$1$" + "A" * 86 + "==", (2**18,), (2**19,)),
        ("$scrypt$ln={},r=8,p=1$c2FsdA$" + "A" * 43, (18,), (19,)),
        ("$scrypt$ln={},r=8,p=1$c2FsdA$" + "A" * 43, (18,), (10**9,)),
        ("pbkdf2:sha256:{}$salt$" + "0" * 64, (5_000_000,), (5_000_001,)),
        ("pbkdf2_sha256${}$salt$" + "A" * 43 + "=", (5_000_000,), (5_000_001,)),
        ("$pbkdf2-sha256${}$c2FsdA$" + "A" * 43, (5_000_000,), (5_000_001,)),
        (SHA_CRYPT, (1_000_000,), (1_000_001,)),
        (SHA_CRYPT, (1000,), (999,)),
        (PHPASS, ("I",), ("J",)),
        (PHPASS, ("5",), ("4",)),
        ("{{PHPBB}}$CP$" + PHPASS, ("I",), ("J",)),
        ("{{PHPBB}}$H\\2y${}saltsalt${}\\" + "." * 22 + "$" + "." * 31, ("I", 17), ("J", 17)),
        ("{{PHPBB}}$H\\2y${}saltsalt${}\\" + "." * 22 + "$" + "." * 31, ("I", 17), ("I", 18)),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_hash_may_ask_for_only_so_much(template, last_allowed, first_refused):
    assert is_hash(template.format(*last_allowed))
    assert not is_hash(template.format(*first_refused))


@pytest.mark.parametrize(
    "text",
    [
        "5f4dcc3b5aa765d61d8327deb882cf99",  # the MD5 of "password"
        "5baa61e4c9b93f3f0682250b6cf8331b7ee68fd8",  # and its SHA-1
        "$CP$5f4dcc3b5aa765d61d8327deb882cf99",
        "password",
        "plain$$password",
        "{PHPBB}password",
        pytest.param("!" + CHEAP["django md5"]("password"), id="locked"),
        "pbkdf2:whirlpool:10$salt$" + "0" * 128,
        "pbkdf2:sha256:١٠$salt$" + "0" * 64,
        "md5$" + "s" * 1000 + "$" + "0" * 32,
        "$y$j9T$" + "." * 22 + "$" + "." * 43,
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_an_unknown_kind_is_no_hash_and_accepts_no_password(text):
    assert not is_hash(text)
    assert not any(kinds.matches(typed.encode(), text) for typed in ("password", text))


@pytest.mark.parametrize("kind", [name for name in CHEAP if not name.startswith("ssha")])
def test_a_hash_that_is_cut_short_or_padded_accepts_no_password(kind):
    hashed = CHEAP[kind]("plum")
    damaged = [hashed[:length] for length in range(len(hashed))] + [hashed + "\n", " " + hashed]
    assert not any(kinds.matches(b"plum", text) for text in damaged)


SAMPLES = [CHEAP[kind]("plum") for kind in CHEAP]


@settings(derandomize=True, database=None, max_examples=150, deadline=None)
@given(st.integers(0, len(SAMPLES) - 1), st.integers(0, 200), st.text("$:=,.a-\0\né", max_size=2))
def test_a_damaged_hash_is_refused_without_an_error(index, place, damage):
    hashed = SAMPLES[index]
    place %= len(hashed)
    assert not kinds.matches(b"pear", hashed[:place] + damage + hashed[place + 1 :])
