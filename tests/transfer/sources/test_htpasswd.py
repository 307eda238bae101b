"""Apache's files as a source of users."""

import io
import sys

import pytest
from passlib.hash import apr_md5_crypt, des_crypt

from authmw import ConfigError
from authmw.base.records import ImportRow
from authmw.transfer.sources import htpasswd

HASH = apr_md5_crypt.using(salt="saltsalt").hash("hunter2")
DES = des_crypt.using(salt="Qx").hash("hunter2")
PASSWORDS = f"# Büro\nzoë:{HASH}\n\nJosé Müller:{DES}:a comment\nnoor:!{HASH}\nola:*\n"
GROUPS = 'staff: zoë "José Müller"\nBüro: zoë \\\n  noor\nstaff: zoë\n'
USERS = [
    ImportRow("line 2", "zoë", password_hash=HASH, groups=("staff", "Büro")),
    ImportRow("line 4", "José Müller", password_hash="{CRYPT}" + DES, groups=("staff",)),
    ImportRow("line 5", "noor", password_hash=HASH, groups=("Büro",), active=False),
    ImportRow("line 6", "ola", active=False),
]


@pytest.fixture
def read(tmp_path):
    def users(passwords, groups=b"", **options):
        (tmp_path / "passwords").write_bytes(passwords)
        (tmp_path / "groups").write_bytes(groups)
        return list(htpasswd.read(str(tmp_path / "passwords"), str(tmp_path / "groups"), **options))

    return users


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_same_users_however_the_files_were_saved(read, encoding, end):
    files = (text.rstrip().replace("\n", end).encode(encoding) for text in (PASSWORDS, GROUPS))
    assert read(*files) == USERS


def test_each_file_has_its_own_encoding(read):
    assert read(PASSWORDS.encode("cp1252"), GROUPS.encode()) == USERS


def test_a_doubtful_code_page_asks_for_the_option(read):
    files = f"иван:{HASH}\n".encode("cp1251"), "штат: иван\n".encode("cp1251")
    for given in (files, files[:1]):
        with pytest.raises(ConfigError, match=r"line 1: .*--encoding"):
            read(*given)
    (user,) = read(*files, encoding="cp1251")
    assert (user.username, user.groups) == ("иван", ("штат",))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mira:hunter2\n", "plain text"),
        ("mira hunter2\n", "no colon"),
        (f"mira:{HASH[:-1]}\n", "damaged"),
        (f"mira:{HASH[:-1]}", "cut short"),
        ("mira:\n", "no hash"),
        (f":{HASH}\n", "no name"),
    ],
)
def test_a_bad_line_is_refused_alone(read, line, cause):
    good, bad = read(f"noor:{HASH}\n{line}".encode())
    assert (good.problem, bad.place, bad.password, bad.password_hash) == ("", "line 2", "", "")
    assert cause in bad.problem
    assert "hunter2" not in bad.problem + bad.username


def test_a_bad_group_line_stops_the_import(read):
    with pytest.raises(ConfigError, match="groups, line 2: it has a quote that is never closed"):
        read(PASSWORDS.encode(), b'staff: noor\nadmins: "ola\n')


def test_a_member_in_another_spelling_gets_nothing_and_is_remarked_on(read, caplog):
    users = read(PASSWORDS.encode(), f"staff: ola\nadmins: Ola noor,ola {HASH}\n".encode())
    assert {user.username: user.groups for user in users if user.groups} == {"ola": ("staff",)}
    assert "left out: 3, the first on line 2" in caplog.text
    assert HASH not in caplog.text


def test_an_empty_group_file_is_remarked_on(read, caplog):
    assert {user.groups for user in read(PASSWORDS.encode(), b"")} == {()}
    assert "groups: it puts nobody in a group" in caplog.text


def test_standard_input_serves_one_file(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PASSWORDS.encode())))
    assert list(htpasswd.read("-")) == [user._replace(groups=()) for user in USERS]
    with pytest.raises(ConfigError, match="Only one"):
        next(htpasswd.read("-", group_file="-"))
