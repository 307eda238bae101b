import subprocess
import sys
import threading
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import bcrypt
import pytest
from passlib import hash as schemes

from authmw import AccountError, ConfigError, Unavailable
from authmw.passwords import hashing
from authmw.passwords.pool import HashingPool
from tests.support.site import PASSWORD

pytestmark = pytest.mark.no_economies


def test_new_hashes_are_argon2id_at_owasps_minimum(stored):
    assert stored().startswith("$argon2id$v=19$m=19456,t=2,p=1$")


def test_a_current_hash_is_left_alone(site, stored):
    before = stored()
    site.signed_in()
    assert stored() == before


OLD_HASHERS = {
    "weak argon2id": schemes.argon2.using(type="ID", memory_cost=64, rounds=1, parallelism=1),
    "argon2i": schemes.argon2.using(type="I", memory_cost=19456, rounds=2, parallelism=1),
    "bcrypt": SimpleNamespace(
        hash=lambda text: bcrypt.hashpw(text.encode(), bcrypt.gensalt(4)).decode()
    ),
    "pbkdf2_sha256": schemes.pbkdf2_sha256.using(rounds=10),
    "pbkdf2_sha512": schemes.pbkdf2_sha512.using(rounds=10),
    "scrypt": schemes.scrypt.using(rounds=4),
    "sha512_crypt": schemes.sha512_crypt.using(rounds=1000),
    "sha256_crypt": schemes.sha256_crypt.using(rounds=1000),
    "md5_crypt": schemes.md5_crypt,
    "apr_md5_crypt": schemes.apr_md5_crypt,
    "phpass": schemes.phpass.using(rounds=7),
    "ldap_des_crypt": schemes.ldap_des_crypt,
    "ldap_sha1": schemes.ldap_sha1,
    "ldap_salted_sha1": schemes.ldap_salted_sha1,
}


@pytest.mark.parametrize("kind", OLD_HASHERS)
def test_an_outdated_hash_is_replaced_by_a_sign_in_but_not_by_a_failed_attempt(site, stored, kind):
    elsewhere = site.signed_in()
    old = stored(OLD_HASHERS[kind].hash("старый пароль"))
    site.browser().sign_in_json(password="новый пароль", status=401)
    site.browser().sign_in_json(password=old, status=401)
    assert stored() == old
    site.browser().sign_in_json(password="старый пароль")
    assert stored().startswith("$argon2id$v=19$m=19456,")
    site.browser().sign_in_json(password="старый пароль")
    assert elsewhere.who() == "mira"


def test_a_long_password_meets_bcrypt_on_72_bytes_and_is_then_kept_whole(site, stored):
    password = "ж" * 40
    stored(bcrypt.hashpw(password.encode()[:72], bcrypt.gensalt(4)).decode())
    site.browser().sign_in_json(password=password)
    site.browser().sign_in_json(password="ж" * 36, status=401)
    site.browser().sign_in_json(password=password)


@pytest.mark.parametrize(
    "value",
    ["!", "*", "plain words", "$argon2id$v=19$", "$2b$04$x", "{SHA}", "{CRYPT}", "{CRYPT}plum"],
)
def test_what_is_no_known_hash_never_matches(site, stored, value):
    stored(value)
    site.browser().sign_in_json(password=value, status=401)


def test_des_crypt_counts_only_behind_its_prefix(site, stored):
    bare = stored(schemes.des_crypt.hash("plum"))
    site.browser().sign_in_json(password="plum", status=401)
    stored("{CRYPT}" + bare)
    site.browser().sign_in_json(password=bare, status=401)
    site.browser().sign_in_json(password="plum")


def test_an_account_without_a_password_cannot_sign_in(site):
    site.users.add("noor")
    site.browser().sign_in_json("noor", "None", status=401)


@pytest.mark.parametrize(
    "password",
    ["короткий лес над рекой", "🔑 quiet harbour 灯台", "  padded on both sides  ", PASSWORD * 170],
)
def test_a_password_may_be_long_and_any_unicode_and_all_of_it_counts(site, password):
    site.users.add("noor", password)
    site.browser().sign_in("noor", password)
    site.browser().sign_in("noor", password[:-1], status=401)


def test_composed_and_decomposed_accents_are_one_password(site):
    site.users.add("noor", unicodedata.normalize("NFD", "crème brûlée à gogo"))
    for form in ("NFC", "NFD"):
        site.browser().sign_in_json("noor", unicodedata.normalize(form, "crème brûlée à gogo"))


@pytest.mark.parametrize(
    ("password", "complaint"),
    [
        ("", "at least 8"),
        ("x7#Lq9v", "at least 8"),
        ("password", "easy to guess"),
        ("P@ssw0rd1", "easy to guess"),
        ("qwertyuiop", "easy to guess"),
        ("12345678901234", "easy to guess"),
        ("a" * 200, "easy to guess"),
        ("Okonkwo-Zawadi", "easy to guess"),
        ("zq.wxv@kjhqz.test", "easy to guess"),
        ("plum ledger\0orbit", "NUL"),
        ("plum ledger \ud800", "4096 bytes"),
        ("ж" * 2049, "4096 bytes"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_weak_or_unusable_password_is_refused_and_nothing_is_made(site, password, complaint):
    with pytest.raises(AccountError, match=complaint):
        site.users.add("Okonkwo-Zawadi", password, "zq.wxv@kjhqz.test")
    assert site.users.find("Okonkwo-Zawadi") is None


def test_eight_random_characters_will_do_unless_the_site_asks_for_more(make_site):
    make_site().users.add("mira", "x7#Lq9vT")
    with pytest.raises(AccountError, match="at least 15"):
        make_site(password_min_length="15").users.set_password("mira", "x7#Lq9vT-k2")
    with pytest.raises(ConfigError, match="password_min_length"):
        make_site(password_min_length=7)


class HeldHashes:
    """Replaces argon2, and keeps each hash running until it is released."""

    def __init__(self):
        self.started = threading.Semaphore(0)
        self.release = threading.Event()

    def hash(self, password):
        self.started.release()
        assert self.release.wait(30)
        return "done"


def test_only_a_few_hashes_run_at_once_and_the_rest_are_refused(monkeypatch):
    held, hasher = HeldHashes(), hashing.Hasher()
    monkeypatch.setattr(hashing, "_current", lambda: held)
    monkeypatch.setattr("authmw.passwords.pool.MAX_WAIT_SECONDS", 0.01)
    with ThreadPoolExecutor(hashing.MAX_AT_ONCE) as pool:
        try:
            running = [pool.submit(hasher.hash, "x") for _ in range(hashing.MAX_AT_ONCE)]
            assert all(held.started.acquire(timeout=30) for _ in running)
            with pytest.raises(Unavailable):
                hasher.verify("x", None)
        finally:
            held.release.set()
    assert hasher.hash("x") == "done"


FIRST_HASHES_IN_PARALLEL = """
import sys
from concurrent.futures import ThreadPoolExecutor
from authmw.passwords import hashing

sys.setswitchinterval(1e-6)
with ThreadPoolExecutor(8) as pool:
    print(len(set(pool.map(hashing.Hasher().hash, "abcdefgh"))))
"""


@pytest.mark.system
def test_a_new_workers_first_hashes_may_come_together():
    command = [sys.executable, "-c", FIRST_HASHES_IN_PARALLEL]
    assert subprocess.check_output(command, text=True, timeout=60) == "8\n"


def test_a_servers_threads_share_a_few_for_hashing_and_the_main_one_starts_none():
    slots = HashingPool(2)

    def hashing_thread(_=None):
        return slots.run(threading.current_thread)

    assert hashing_thread() is threading.main_thread()
    with ThreadPoolExecutor(8, "server") as pool:
        used = set(pool.map(hashing_thread, range(64)))
    assert {thread.name for thread in used} <= {"authmw-hash_0", "authmw-hash_1"}


HASH_AFTER_THE_MAIN_THREAD_ENDS = """
import threading
from authmw.passwords import hashing

def serve(hasher=hashing.Hasher()):
    threading.main_thread().join()
    print(hasher.verify("x", hasher.hash("x")))

threading.Thread(target=serve).start()
"""


@pytest.mark.system
def test_a_server_that_outlives_the_main_thread_still_hashes():
    command = [sys.executable, "-c", HASH_AFTER_THE_MAIN_THREAD_ENDS]
    assert subprocess.check_output(command, text=True, timeout=60) == "True\n"
