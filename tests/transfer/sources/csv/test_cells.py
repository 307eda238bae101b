"""How CSV columns are read: no hash becomes a password, and no disabled user is enabled."""

import base64
import csv
import hashlib
from types import SimpleNamespace

import pytest
from passlib.hash import des_crypt, md5_crypt
from werkzeug.security import generate_password_hash

from authmw import ConfigError
from authmw.base.records import ImportRow
from authmw.files.spreadsheet import as_text, join_list
from authmw.transfer.sources.csv import reader
from authmw.transfer.sources.csv.cells import Unreadable, from_password_column

HASH = md5_crypt.using(salt="saltsalt").hash("hunter2")
DES = des_crypt.using(salt="Qx").hash("hunter2")


@pytest.fixture
def read(tmp_path):
    def users(header, *rows):
        with (tmp_path / "users.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header.split(","), *rows])
        return list(reader.read(file.name))

    return users


@pytest.fixture
def one(read):
    """Return mira, given one more cell."""
    return lambda heading, cell: read(f"username,{heading}", ["mira", cell])[0]


def test_only_the_name_is_needed(read):
    assert read("username", ["mira"], ["Okafor, Noor"]) == [
        ImportRow("line 2", "mira"),
        ImportRow("line 3", "Okafor, Noor"),
    ]


def test_every_column_and_the_escapes_of_an_export(read):
    groups = ("=staff", "Sales, north")
    cells = ["=mira", "+m@example.org", HASH, join_list(groups), "false", "true", "ldap", "-7"]
    header = "username,email,password_hash,groups,active,admin,method,external_id"
    assert read(header, map(as_text, cells)) == [
        ImportRow("line 2", "=mira", "+m@example.org", "", HASH, groups, False, True, "ldap", "-7")
    ]


def test_beside_a_username_a_name_is_the_display_name_and_the_rest_is_left_out(read, caplog):
    assert read("id,name,username,is_staff", ["1", "Mira O", "mira", "1"]) == [
        ImportRow("line 2", "mira", source_id="1", display_name="Mira O")
    ]
    assert "left out: 'is_staff'" in caplog.text


@pytest.mark.parametrize(
    "password",
    [
        "  two  spaces ",
        "'=formula",
        'a,b;"c"\t',
        "$ecret$tuff",
        "CorrectHorse2",
        "correct-horse-battery-staple-2024",
        "CorrectHorseBatteryStaple",
        "Tr0ub4dor&3",
        "!important",
        "007007007",
    ],
)
def test_a_plain_password_is_kept_exactly(one, password):
    assert one("password", password) == ImportRow("line 2", "mira", password=password)


def test_spaces_that_may_be_padding_refuse_the_row(read):
    padded, exact = read("username ,password ", ["mira ", "hunter2 "], ["noor ", "hunter2"])
    assert "padding" in padded.problem
    assert exact == ImportRow("line 3", "noor", password="hunter2")


def test_a_known_hash_under_password_stays_a_hash(one, caplog):
    for hashed in (HASH, generate_password_hash("hunter2", "pbkdf2:sha256:1")):
        assert one("password", f" {hashed}") == ImportRow("line 2", "mira", password_hash=hashed)
    assert "'password' holds hashes" in caplog.text


def digests(number):
    for name in ("md5", "sha1", "sha256", "sha512"):
        digest = hashlib.new(name, b"%d" % number).digest()
        yield from (digest.hex(), digest.hex().upper(), f"salt:{digest.hex()}", digest.hex()[:16])
        yield base64.b64encode(digest).decode()
        yield base64.urlsafe_b64encode(digest).decode().rstrip("=")


def is_refused(cell):
    try:
        from_password_column(cell)
    except Unreadable:
        return True
    return False


def test_no_digest_becomes_a_password():
    assert [one for n in range(200) for one in digests(n) if not is_refused(one)] == []
    crypts = (des_crypt.using(salt="ab").hash(str(number)) for number in range(50))
    assert all(map(is_refused, crypts))


@pytest.mark.parametrize(
    "cell",
    [
        HASH[:-4],
        f"b'{HASH}'",
        f"\\x{HASH.encode().hex()}",
        "$2y$10$short",
        "$argon2id$v=19$m=19456",  # cut at a comma that had no quotes round it
        f"!{DES}",
        "$S$DQxT0p9c1mZr7Vb2LwK8eHn3JdYs5GfA6uXo4iBq.tNzE/RkCvMh",
        "$y$j9T$Zr7Vb2Lw$K8eHn3JdYs5GfA6u",
        "{PBKDF2}1000$Zr7V$b2Lw",
        "*" + "A1" * 20,
        "crypt$$" + DES,
        "whirl$salt$Zr7Vb2LwK8eHn3JdYs5GfA6uXo4",
    ],
)
def test_a_hash_of_an_unknown_kind_does_not_become_a_password(one, cell):
    user = one("password", cell)
    assert user.password == ""
    assert "plain_password" in user.problem or user.password_hash == cell


@pytest.mark.parametrize("cell", ["x", "XXXXXXXX", "\u2022" * 8, "[REDACTED]", "<hidden>", "*LK*"])
def test_a_placeholder_does_not_become_a_password(one, cell):
    user = one("password", cell)
    assert (user.password, "placeholder" in user.problem) == ("", True)
    assert one("plain_password", cell).password == cell


@pytest.mark.parametrize("cells", [(HASH, "", "oauth"), ("oauth", "NULL", f"!{HASH}")])
def test_plain_text_in_a_column_of_hashes_does_not_become_a_password(read, cells):
    rows = [[f"user{number}", cell] for number, cell in enumerate(cells)]
    with pytest.raises(ConfigError, match=r"hash on line [24].*'password_hash'") as raised:
        read("username,password", *rows)
    assert "oauth" not in str(raised.value)
    assert [user.problem for user in read("username,password", *rows[:2])] == ["", ""]


def test_a_hash_comes_back_from_the_escape_of_an_export(one):
    hashed = "md5$a,-b$" + hashlib.md5(b"a,-bhunter2", usedforsecurity=False).hexdigest()
    assert one("password_hash", as_text(hashed)).password_hash == hashed != as_text(hashed)


def test_a_column_named_plain_takes_random_passwords_but_no_hash(one):
    assert one("plain_password", "a1" * 16).password == "a1" * 16
    for hashed in (HASH, f"!{HASH}"):
        assert "is a hash" in one("plain_password", hashed).problem


def test_a_hash_column_never_gives_a_password(one):
    assert one("password_hash", "hunter2") == ImportRow("line 2", "mira", password_hash="hunter2")
    assert one("password_hash", DES).password_hash == "{CRYPT}" + DES


@pytest.mark.parametrize("heading", ["password", "password_hash"])
def test_no_password_and_a_locked_one(one, heading):
    for nothing in ("", " ", "NULL", "\\N", "None", "n/a", "!", "********", "!" + "aZ09" * 10):
        assert one(heading, nothing) == ImportRow("line 2", "mira")
    assert one(heading, f"!{HASH}") == ImportRow("line 2", "mira", password_hash=HASH, active=False)


def test_a_row_has_a_password_or_a_hash(read):
    rows = ["mira", "hunter2", ""], ["noor", "", HASH], ["ola", "hunter2", HASH]
    plain, hashed, both = read("username,password,password_hash", *rows)
    assert (plain.password, hashed.password_hash) == ("hunter2", HASH)
    assert "both" in both.problem


def test_a_dumps_nulls_are_empty(read):
    header = "username,email,groups,admin,method,external_id,deleted_at"
    for null in ("NULL", "\\N"):
        assert read(header, ["Null", *[null] * 6]) == [ImportRow("line 2", "Null")]


def test_flags_as_programs_and_languages_write_them(one):
    for words, meaning in (
        ("1 TRUE t Yes WAHR oui Sí 1.0", True),
        ("0 False f NO faux nein", False),
    ):
        for word in words.split():
            assert one("active", word) == ImportRow("line 2", "mira", active=meaning)
            assert one("is_superuser", word) == ImportRow("line 2", "mira", admin=meaning)
            assert one("disabled", word) == ImportRow("line 2", "mira", active=not meaning)


@pytest.mark.parametrize(
    ("heading", "barred", "free"),
    [
        ("Status", "Suspended", "active"),
        ("account_state", "locked", "Enabled"),
        ("isBanned", "1", ""),
        ("LockedOut", "True", "False"),
        ("deleted_at", "2024-05-01 10:00", "0000-00-00 00:00:00"),
    ],
)
def test_any_column_that_disables_overrides_active(read, heading, barred, free):
    rows = ["a", "1", barred], ["b", "1", free], ["c", "0", free]
    found = read(f"username,active,{heading}", *rows)
    assert [(one.active, one.problem) for one in found] == [(False, ""), (True, ""), (False, "")]


@pytest.mark.parametrize(
    "heading",
    [
        "locked_until",
        "ban reason",
        "expires",
        "employee_status",
        "not_active",
        "valid_to",
        "userAccountControl",
        "can_login",
        "confirmed_at",
        "is_verified",
        "Konto gesperrt",
    ],
)
def test_a_column_that_may_disable_users_is_not_silently_ignored(one, heading):
    with pytest.raises(ConfigError, match=f"'{heading}' may say who is blocked"):
        one(heading, "1")
    assert one(f"ignore {heading}", "1").active


def test_columns_that_only_sound_like_a_status_are_ignored(read):
    assert read("username,last_active,mfa_enabled,bank", ["mira", "0", "0", "0"])[0].active


def test_an_empty_active_cell_counts_only_where_it_cannot_mean_no(read, caplog):
    rows = ["a", "1"], ["b", ""], ["c", "0"]
    assert [one.active for one in read("username,active", *rows)] == [True, True, False]
    assert "as on line 3, are active" in caplog.text
    with pytest.raises(ConfigError, match=r"line 3: .* empty may mean blocked"):
        read("username,active", *rows[:2])


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("active", ["hunter2"], "'active' says neither yes nor no"),
        ("active", ["NULL"], "neither yes nor no"),
        ("admin", ["2"], "neither yes nor no"),
        ("disabled", ["maybe"], "neither yes nor no"),
        ("status", ["0"], "neither active nor inactive"),
        ("banned_at", ["never"], "neither a date nor empty"),
        ("password", ["hunter2", "more"], "more cells than the header's 2"),
        ("password,disabled", ["hunter2"], "ends before the column 'disabled'"),
        ("password", ["hunter2\nnoor,other"], "several lines"),
        ("password", ["#NAME?"], "spreadsheet"),
        ("external_id", ["1.08234E+20"], "spreadsheet"),
        ("external_id", ["10234.0"], "ends in .0"),
        ("groups", ["B\ufffdro"], "lost in an earlier conversion"),
    ],
)
def test_a_doubtful_row_is_refused_and_quotes_no_cell(read, header, cells, cause):
    (user,) = read(f"username,{header}", ["mira", *cells])
    assert cause in user.problem
    assert "hunter2" not in "".join(map(str, user))


def test_a_method_in_capitals_is_remarked_on(one, caplog):
    assert one("method", "LDAP").method == "LDAP"
    assert "'method' has capitals" in caplog.text


def test_a_comment_or_a_footer_is_no_user(read):
    rows = ["#mira", "hunter2"], ["(2 rows)"], ["Total: 2", ""], ["```"]
    assert ["comment" in one.problem for one in read("username,password", *rows)] == [True] * 4
    assert read("username,external_id", ["#1 fan", "7"])[0].problem == ""


def test_a_short_row_is_filled_up_unless_it_has_another_separator(read):
    short, foreign = read("username,email,password", ["mira"], ["noor;;hunter2"])
    assert short == ImportRow("line 2", "mira")
    assert (foreign.username, "all in one cell" in foreign.problem) == ("", True)


@pytest.mark.parametrize(
    "cell",
    [
        "{staff,Büro 2}",
        '{staff,"Büro 2",NULL}',
        '["staff","B\\u00fcro 2"]',
        '[ "staff", null, "Büro 2" ]',
        "['staff', 'Büro 2']",
        "[u'staff', u'B\\xfcro 2']",
        "('staff', 'Büro 2',)",
        "{'staff', 'Büro 2'}",
        "[staff, Büro 2]",
    ],
)
def test_groups_as_programs_write_lists(one, cell):
    assert one("groups", cell) == ImportRow("line 2", "mira", groups=("staff", "Büro 2"))


@pytest.mark.parametrize(
    ("cell", "groups"),
    [
        *(
            (cell, ())
            for cell in [
                "[]",
                "{}",
                "()",
                "set()",
                "['']",
                "{NULL}",
                "N/A",
                "None",
                "(none)",
                "null",
                "NaN",
                "-",
                "—",
            ]
        ),
        (r'{"a,b","5\" disks",O' "'Neil}", ("a,b", '5" disks', "O'Neil")),
        ("[EU] Sales, [US] Sales", ("[EU] Sales", "[US] Sales")),
        ("(old) staff", ("(old) staff",)),
        ('"None","[x]"', ("None", "[x]")),
        ("CN=Staff,OU=Groups,DC=test", ("CN=Staff,OU=Groups,DC=test",)),
        ("CN=A,DC=test;CN=B,DC=test", ("CN=A,DC=test", "CN=B,DC=test")),
    ],
)
def test_no_groups_and_names_that_only_look_like_lists(one, cell, groups):
    assert one("groups", cell) == ImportRow("line 2", "mira", groups=groups)


@pytest.mark.parametrize(
    "cell",
    [
        "{staff",
        '["staff","edi',
        '{"staff": false}',
        '[{"name": "staff"}]',
        "['a' 'b']",
        "{{a},{b}}",
    ],
)
def test_brackets_that_hold_no_list_of_names_refuse_the_row(one, cell):
    assert "not a list of names" in one("groups", cell).problem


def test_a_lists_type_is_neither_a_group_nor_a_password(one):
    assert "-join" in one("groups", "System.Object[]").problem
    assert "placeholder" in one("password", "System.Byte[]").problem


@pytest.mark.parametrize(
    ("cell", "active", "remark"),
    [
        *((cell, True, "") for cell in ("", "0", "never", "9223372036854775807", "9,22337E+18")),
        *(
            (cell, False, "")
            for cell in ("2020-01-31T00:00:00Z", "1/31/2020 12:00 AM", "31.1.2020")
        ),
        *((cell, False, "") for cell in ("132249024000000000", "1.32249E+17", "1580428800")),
        *((cell, True, "stay so after") for cell in ("2031-12-31", "13/06/2030", "01.12.2030")),
        ("01/12/2030", False, "the day or the month"),
    ],
)
def test_an_account_that_has_expired_is_inactive(one, caplog, monkeypatch, cell, active, remark):
    monkeypatch.setattr(reader, "time", SimpleNamespace(time=lambda: 1_906_502_400))  # 2030-06-01
    user = one("accountExpires,objectGUID", cell)
    assert (user.active, user.problem) == (active, "")
    assert remark in caplog.text if remark else "dates" not in caplog.text
