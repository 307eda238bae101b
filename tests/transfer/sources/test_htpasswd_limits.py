import pytest

from authmw.files.apachefiles import parse_passwords
from authmw.passwords.hashing import is_hash
from authmw.passwords.limits import MAX_BCRYPT_COST, MAX_SHA_CRYPT_ROUNDS


@pytest.mark.parametrize("excess", [0, 1])
def test_a_line_is_reported_just_where_its_hash_becomes_too_costly(excess):
    bcrypt = f"$2y${MAX_BCRYPT_COST + excess}${'.' * 53}"
    sha = f"$5$rounds={MAX_SHA_CRYPT_ROUNDS + excess}$salt${'.' * 43}"
    for hashed in (bcrypt, sha):
        [line] = parse_passwords(f"mira:{hashed}\n")
        assert bool(line.problem) == (not is_hash(hashed)) == bool(excess)
