from pathlib import Path

import pytest

from authmw.base.records import ImportRow
from authmw.transfer.sources.csv import reader
from tests.cli.commands.transfer.helpers import old_hash, person, refusals, source
from tests.conftest import DATABASES
from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


@pytest.fixture
def names(listed):
    return lambda: [user["username"] for user in listed("user", "list")]


@pytest.fixture
def reading(monkeypatch):
    """Have an importer hand over rows that no CSV file could, and return the arguments."""

    def offer(rows):
        monkeypatch.setattr(reader, "read", lambda _: iter(rows))
        return "import", "csv", "users.csv"

    return offer


@pytest.mark.parametrize("database_kind", DATABASES)
def test_users_are_imported_and_a_second_run_after_their_sign_in_is_clean(cli, listed, make_site):
    command = source(
        person("mira", password_hash=old_hash(), groups="staff;Staff", active="yes", admin="yes"),
        person("alice", password="short", email="alice@example.test", active="yes"),
        person("ALÍCE", password="other", groups="staff", active="yes"),
        person("noor", password_hash=old_hash(), active="no"),
        person("tomas", method="ldap", external_id="7", active="yes"),
    )
    assert cli(*command).stdout.splitlines() == [
        "5 created, 0 unchanged, 0 refused.",
        "The new users include 1 administrator.",
    ]
    site = make_site()
    mira = site.signed_in().seen()["user"]
    assert (mira["groups"], mira["is_admin"]) == (["Staff", "staff"], True)
    assert site.signed_in("alice", "short").seen()["user"]["user_email"] == "alice@example.test"
    assert site.signed_in("alíce", "other").who() == "ALÍCE"
    site.browser().sign_in("noor", status=403)
    site.browser().sign_in("tomas", status=401)
    assert cli("export", "--with-hashes").stdout.count("$argon2id$") >= 3

    before, again = listed("user", "list"), cli(*command)
    assert (again.stdout, again.stderr) == ("0 created, 5 unchanged, 0 refused.\n", "")
    assert listed("user", "list") == before
    [event] = listed("audit", "list", "--kind", "users_imported")
    assert event["detail"] == "from csv 'users.csv': 5 created, 0 unchanged, 0 refused"
    assert event["actor"].startswith("command line")
    assert listed("audit", "list", "--kind", "user_added") == []


def test_one_bad_row_stops_all_unless_it_is_skipped(cli, names):
    cli("db", "upgrade")
    command = source(
        person("mira", password_hash="$9$unknown"),
        *(person(f"user{number}") for number in range(1200)),
        person("Anonymous"),
    )
    stopped = cli(*command, status=1)
    assert list(refusals(stopped)) == ["line 2", "line 1203"]
    assert stopped.stdout == "0 created, 0 unchanged, 2 refused.\n"
    assert names() == []
    assert "1200 created" in cli(*command, "--skip-bad-rows", status=3).stdout
    assert names() == [f"user{number}" for number in range(1200)]


def test_passwords_after_a_skipped_row_are_still_hashed(cli, make_site):
    filling = (person(f"user{number}") for number in range(600))
    command = source(person("Anonymous"), *filling, person("mira", password=PASSWORD))
    cli(*command, "--skip-bad-rows", status=3)
    assert make_site().signed_in().who() == "mira"


def test_all_who_share_a_name_or_id_are_refused(cli, names):
    command = source(
        person("Zoë"),
        person("noor", password_hash="damaged"),
        person("tomas", method="ldap", external_id="7"),
        *(person(f"user{number}") for number in range(600)),
        person("ZOE\u0308"),
        person("Ｚoë"),
        person("Noor"),
        person("tom", method="ldap", external_id="7"),
        person("tam", method="oidc", external_id="7"),
    )
    assert refusals(cli(*command, "--skip-bad-rows", status=3)) == {
        "line 2": "The name 'Zoë' collides with 'Ｚoë' at line 606.",
        "line 3": "The password hash is damaged, or of an unknown kind.",
        "line 4": "'tomas' has the same external id as 'tom' at line 608.",
        "line 605": "The name 'ZOË' collides with 'Zoë' at line 2.",
        "line 606": "The name 'Ｚoë' collides with 'Zoë' at line 2.",
        "line 607": "The name 'Noor' collides with 'noor' at line 3.",
        "line 608": "'tom' has the same external id as 'tomas' at line 4.",
    }
    assert names()[600:] == ["tam"]


@pytest.mark.parametrize(
    ("email_here", "row", "is_same"),
    [
        ("mira@a.test", {"email": "MIRA@a.test", "password_hash": old_hash("other")}, True),
        ("mira@a.test", {"email": "mira@b.test", "password": PASSWORD}, False),
        ("", {"password": PASSWORD}, True),
        ("", {"password": "another"}, False),
        ("", {"password_hash": old_hash()}, False),
        ("", {"email": "mira@a.test"}, False),
        ("", {"method": "ldap"}, False),
        ("", {}, True),
    ],
)
def test_an_existing_username_is_the_same_user_only_on_evidence(cli, email_here, row, is_same):
    cli("user", "add", "mira", "--email", email_here, "--password-stdin", input=PASSWORD)
    before = cli("export", "--with-hashes").stdout
    result = cli(*source(person("Mira", **row)), status=0 if is_same else 1)
    assert ("1 unchanged" in result.stdout, "is taken" in result.stderr) == (is_same, not is_same)
    assert cli("export", "--with-hashes").stdout == before


def test_a_namesake_from_another_source_is_refused_before_and_after_a_sign_in(cli, make_site):
    cli(*source(person("mira", password_hash=old_hash())))
    other = person("mira", password_hash=old_hash("another"))
    cli(*source(other), status=1)
    make_site().signed_in()
    cli(*source(other, name="other.csv"), status=1)


def test_external_ids_decide_whatever_the_email_address(cli):
    mira = person("mira", method="ldap", external_id="7", email="mira@a.test")
    cli(*source(mira))
    cli(*source(mira | {"email": "mira@b.test"}))
    assert "is taken" in cli(*source(mira | {"external_id": "8"}), status=1).stderr
    assert "belongs to 'mira'" in cli(*source(mira | {"username": "noor"}), status=1).stderr


def test_a_second_run_does_not_bring_back_a_renamed_user_s_old_name(cli, make_site):
    command = source(person("mria", password_hash=old_hash(), email="mira@a.test"))
    cli(*command)
    cli("user", "edit", "mria", "--username", "mira")
    assert "0 created, 1 unchanged" in cli(*command).stdout
    assert [user.username for user in make_site().users.all()] == ["mira"]


def test_a_second_run_is_clean_after_a_method_has_claimed_the_account(cli, make_site, tmp_path):
    (tmp_path / "auth_foo.py").write_text(
        "from authmw import LoginResult\n"
        "def login_foo(username, password):\n"
        "    return LoginResult.success({'username': username, 'user_email': 'mira@b.test'})\n"
    )
    command = source(person("mira", method="foo", email="mira@a.test"))
    cli(*command)
    site = make_site(method="foo", plugin_dir=tmp_path)
    assert site.signed_in().seen()["user"]["user_email"] == "mira@b.test"
    assert "1 unchanged" in cli(*command).stdout


@pytest.mark.parametrize("credential", [{"password": "old"}, {"password_hash": old_hash()}])
def test_a_password_that_is_not_imported_is_named(cli, credential):
    cli("user", "add", "mira", "--email", "mira@a.test", "--no-password")
    assert cli(*source(person("mira", email="mira@a.test"))).stderr == ""
    result = cli(*source(person("mira", email="mira@a.test", **credential)))
    assert "'mira' has no password here" in result.stderr


def test_an_import_does_not_overwrite_local_changes(cli):
    command = source(person("mira", password="old", admin="yes", groups="staff"))
    cli(*command)
    cli("user", "passwd", "mira", "--password-stdin", input=PASSWORD)
    cli("user", "demote", "mira")
    cli("user", "deactivate", "mira")
    cli("group", "delete", "staff")
    before = cli("export", "--with-hashes").stdout
    assert "differs in: active, admin, groups." in cli(*command).stderr
    assert cli("export", "--with-hashes").stdout == before


def test_an_import_knows_the_spellings_of_an_email_address(cli):
    cli(*source(person("ines", email="ines@bücher.test"), person("jo", email="jo@straße.test")))
    rows = person("ines", email="Ines@xn--bcher-kva.test"), person("jo", email="jo@strasse.test")
    result = cli(*source(*rows, person("a", email="a@example,org")), status=1)
    assert list(refusals(result)) == ["line 3"]
    assert "line 4: The e-mail address is malformed" in result.stderr


def test_a_malformed_email_address_is_left_out_and_not_shown(cli, listed):
    result = cli(*source(person("mira", email="a slipped secret")))
    assert "Warning: line 2: The e-mail address is malformed" in result.stderr
    assert "slipped" not in result.output
    assert listed("user", "list")[0]["user_email"] == ""


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"username": ""}, "A username needs"),
        ({"username": "a\x1b[2Jb"}, "control characters"),
        ({"username": "a\udcffb"}, "control characters"),
        ({"groups": ("x" * 256,)}, "A group's name needs"),
        ({"method": "hush hush"}, "The method"),
        ({"external_id": "hush\n"}, "external_id"),
        ({"password": "hush\0"}, "without NUL"),
        ({"password": "hush\udcff"}, "without NUL"),
        ({"password": "hush" * 1025}, "at most 4096"),
        ({"password": old_hash()}, "is a hash"),
        ({"password_hash": "hush"}, "unknown kind"),
        ({"password": "hush", "password_hash": old_hash()}, "both"),
        ({"problem": "a\x1b[2J\nRefused b: \udcff"}, r"a\x1b[2J\nRefused b: \udcff"),
    ],
)
def test_a_refusal_has_a_location_and_a_reason_and_no_secret(cli, reading, fields, reason):
    result = cli(*reading([ImportRow("user_id 7", **{"username": "mira", **fields})]), status=1)
    [(place, said)] = refusals(result).items()
    assert (place, reason in said) == ("user_id 7", True)
    assert [text for text in ("hush", "{SSHA}", "\x1b") if text in result.output] == []


@pytest.mark.parametrize("database_kind", DATABASES)
def test_a_name_taken_meanwhile_undoes_the_whole_import(cli, listed, make_site, names, reading):
    site = make_site()

    def rows():
        for number in range(1100):
            yield ImportRow(f"line {number}", f"user{number}", groups=("staff",))
        site.users.add("user900")  # which also shows that reading the source locks nothing

    assert "Run it again" in cli(*reading(rows()), status=1).stderr
    assert (names(), listed("group", "list")) == (["user900"], [])


@pytest.mark.parametrize("database_kind", DATABASES)
def test_a_dry_run_writes_nothing(cli, listed, names):
    command = source(person("mira", password=PASSWORD, groups="staff"))
    said = "Dry run: 1 created, 0 unchanged, 0 refused. Nothing was written.\n"
    assert cli(*command, "--dry-run").stdout == said
    cli("user", "list", status=1)
    assert [file.name for file in Path().iterdir()] == ["users.csv"]
    cli("db", "upgrade")
    assert cli(*command, "--dry-run").stdout == said
    assert names() == listed("group", "list") == listed("audit", "list") == []


def test_a_failed_import_makes_no_database(cli):
    cli(*source(person("mira"), person("MIRA")), status=1)
    assert "absent.csv" in cli("import", "csv", "absent.csv", status=1).stderr
    assert [file.name for file in Path().iterdir()] == ["users.csv"]


def test_the_sites_settings_count(authmw, ini):
    command = source(person("mira", groups="wheel"), person("noor", groups="staff"))
    assert "db upgrade" in authmw(*ini("auto_migrate = false"), *command, status=1).stderr
    assert "include 1 administrator." in authmw(*ini("admin_group = wheel"), *command).stdout


def test_an_importers_remarks_are_shown(cli):
    assert "shoe size" in cli(*source(person("mira", **{"shoe size": "39"}))).stderr


def test_an_option_goes_to_the_importer_that_takes_it(cli, names):
    Path("users.csv").write_text("username\nМира\n", encoding="cp1251")
    cli("import", "csv", "users.csv", "--table-prefix", "bb_", status=2)
    cli("import", "django", "sqlite:///site.db", "--encoding", "cp1251", status=2)
    cli("import", "csv", "users.csv", "--encoding", "cp1251")
    assert names() == ["Мира"]
