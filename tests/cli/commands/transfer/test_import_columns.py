"""`--column`, and the commands with it that refusals suggest."""

import shlex
from pathlib import Path

import pytest

from tests.cli.commands.transfer.helpers import old_hash
from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


@pytest.fixture
def run(cli):
    def importing(text, *columns, status=0, more=()):
        Path("our users.csv").write_text(text, encoding="utf-8")
        options = [word for column in columns for word in ("--column", column)]
        return cli("import", "csv", "our users.csv", *more, *options, status=status)

    return importing


@pytest.fixture
def paste(authmw):
    """Run the command that a refusal gives under a condition."""

    def pasting(result, condition, status=0):
        lines = result.stderr.splitlines()
        [place] = [at for at, line in enumerate(lines) if condition in line and line.endswith(":")]
        program, *arguments = shlex.split(lines[place + 1])
        assert program == "authmw"
        return authmw(*arguments, status=status)

    return pasting


@pytest.fixture
def users(listed):
    return lambda field="active": {one["username"]: one[field] for one in listed("user", "list")}


@pytest.mark.parametrize(
    ("heading", "free", "barred", "condition"),
    [
        ("Login allowed", "yes", "no", "may sign in"),
        ("Can sign in?", "1", "0", "may sign in"),
        ("Owner's $access denied", "no", "yes", "1 means that the user is blocked"),
        (
            "Block sign in (Yes/No) [accountEnabled] Required",
            "No",
            "Yes",
            "1 means that the user is b",
        ),
        ("Anmeldung\xa0erlaubt", "ja", "nein", "may sign in"),
        ("Standing", "Active", "Suspended", "words such as"),
        ("status", "1", "0", "may sign in"),
        ("Contract expires", "2999-01-01", "31.01.2020", "account ends"),
        ("ban date", "", "2020-01-31", "any date"),
        ("active", "yes", "", "empty means blocked"),
    ],
)
def test_a_refusal_gives_a_command_that_keeps_disabled_users_disabled(
    run, paste, users, heading, free, barred, condition
):
    paste(run(f"username,{heading}\nmira,{free}\nnoor,{barred}\n", status=1), condition)
    assert users() == {"mira": True, "noor": False}


def test_each_suggestion_keeps_the_options_so_far(run, paste, users):
    text = "Kennung,Passwort,state,Login allowed\nmira,,CA,yes\nnoor,,WA,no\n"
    result = run(text, status=1, more=["--encoding", "cp1252", "--dry-run"])
    result = paste(paste(result, "under 'Kennung'", 1), "may sign in", 1)
    assert result.stderr.count("say what the column 'state' means") == 1
    assert result.stderr.index("Refused line 3") < result.stderr.index("say what")
    assert "--encoding cp1252" in result.stderr
    assert "Dry run: 2 created" in paste(result, "blocks nobody").stdout


def test_a_suggestion_replaces_a_wrong_choice(run, paste, users):
    result = run("username,Stage\nmira,1\nnoor,0\n", "stage=status", status=1)
    paste(result, "may sign in")
    assert users() == {"mira": True, "noor": False}


def test_values_can_be_listed(run, users):
    text = "username,Stage,Level\nmira,Employed,9\nnoor,Left,1\nola,ON_LEAVE,\npia,,1\n"
    run(text, "Stage=active:Employed, On leave", "Level=admin:9")
    assert users() == {"mira": True, "noor": False, "ola": True, "pia": False}
    assert [name for name, is_admin in users("is_admin").items() if is_admin] == ["mira"]


def test_a_chosen_column_replaces_a_detected_one_unless_that_one_disables_users(run, users):
    text = "username,Mail,OK,disabled\n7,mira@example.org,y,n\n8,noor@example.org,y,y\n"
    assert "left out: 'username'" in run(text, "mail=username", "OK=active").stderr
    assert users() == {"mira@example.org": True, "noor@example.org": False}
    assert all(name == address for name, address in users("user_email").items())


def test_of_several_columns_the_first_with_a_value_counts_and_groups_add_up(run, users):
    text = "A,B,a=b,Team\nmira,m,staff,sales\n,noor,,sales\n"
    run(text, "A=username", "B=username", "a=b=groups", "Team=groups")
    assert users("groups") == {"mira": ["sales", "staff"], "noor": ["sales"]}


def test_an_ignored_column_is_neither_read_nor_remarked_on(run, users):
    assert "admin" not in run("username,admin\nmira,yes\n", "admin=ignore").stderr
    assert users("is_admin") == {"mira": False}


def test_two_columns_for_one_field(run, paste, users):
    paste(run("login,username\nmira,7\n", status=1), "read 'login'")
    assert users() == {"mira": True}


@pytest.mark.parametrize(
    ("text", "condition", "name"),
    [
        ("Name,Email\nNoor Khan,noor@example.org\n", "with 'Email'", "noor@example.org"),
        ("Name,Email\nNoor Khan,noor@example.org\n", "with 'Name'", "Noor Khan"),
        ("Name,User ID,Groups\nNoor,nkhan,\n", "with 'User ID'", "nkhan"),
        ("Name,Badge,Groups\nNoor Khan,nk7,\n", "with 'Badge'", "nk7"),
        ("Email,Handle\nnoor@example.org,nkhan\n", "with 'Handle'", "nkhan"),
    ],
)
def test_a_display_name_is_no_username_unless_chosen(run, paste, users, text, condition, name):
    paste(run(text, status=1), condition)
    assert list(users()) == [name]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Name,Login ID\nNoor Khan,nkhan\n", "nkhan"),
        ("username,login_id\nnkhan,7\n", "nkhan"),
        ("uid,name,mail\n7,nkhan,noor@example.org\n", "nkhan"),
        ("Full name,E-mail\nNoor Khan,noor@example.org\n", "noor@example.org"),
        ("Email,it@example.org\nusername,email\nnkhan,noor@example.org\n", "nkhan"),
    ],
)
def test_an_unambiguous_username_column(run, users, text, name):
    run(text)
    assert list(users()) == [name]


def test_random_passwords_and_hashes_mixed_with_plain_text(run, paste, make_site):
    paste(run(f"username,password\nmira,{'a1' * 16}\n", status=1), "as people type")
    result = run(f"username,password\nnoor,{old_hash()}\nola,oauth\n", status=1)
    assert "Refused line 3" in paste(result, "read it that way", 1).stderr
    run(f"username,Secret\npia,{old_hash()}\n", "Secret=password_hash")
    site = make_site()
    assert site.signed_in("mira", "a1" * 16).who() == "mira"
    assert site.signed_in("pia", PASSWORD).who() == "pia"


@pytest.mark.parametrize("row", ["mira,hunter2,email", "admin,hunter2,active"])
def test_no_suggestion_shows_a_cell_of_a_file_without_a_header(run, row):
    result = run(f"{row}\nnoor,hunter2,sms\n", status=1)
    assert "--column HEADING=username" in result.stderr
    assert "hunter2" not in result.output


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("Stage", "expected HEADING=FIELD"),
        ("Stage=activ", "Did you mean 'active'?"),
        ("Stag=active", "no such column. Did you mean 'Stage'?"),
        ("Stage=email:a", "take a list of values"),
        ("Stage=active:VALUE,VALUE", "list the values that mean yes"),
    ],
)
def test_a_mistaken_option_imports_nothing(run, column, message):
    assert message in run("username,Stage\nmira,no\n", column, status=1).stderr


def test_the_option_is_for_csv(cli):
    assert "csv alone" in cli("import", "htpasswd", "-", "--column", "a=email", status=2).stderr


def test_a_fixture_given_for_djangos_database(cli):
    assert "dumpdata" in cli("import", "django", "users.json", status=1).stderr
