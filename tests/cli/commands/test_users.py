import pytest

from tests.support.fakes import give_factor, sql
from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

OTHER = "quiet harbour violet anchor"


def test_an_added_user_signs_in_with_all_that_was_given(cli, site):
    options = ["--email", "zoe@example.test", "--group", "staff", "--group", "night shift"]
    cli("user", "add", "Zoë", "--password-stdin", "--admin", *options, input=OTHER)
    user = site.signed_in("zoë", OTHER).seen("/staff")["user"]
    assert (user["username"], user["user_email"]) == ("Zoë", "zoe@example.test")
    assert (user["groups"], user["is_admin"]) == (["night shift", "staff"], True)


@pytest.mark.parametrize("form", ["{}", "{}\n", "{}\r\n", "\ufeff{}\r\n"])
def test_stdin_loses_its_byte_order_mark_and_line_ending_but_keeps_its_spaces(cli, site, form):
    password = f"  {OTHER} ж "
    cli("user", "add", "noor", "--password-stdin", input=form.format(password).encode())
    assert site.signed_in("noor", password).who() == "noor"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no password"),
        (b"\n", "no password"),
        (f"{OTHER}\n\n".encode(), "several lines"),
        (f"{OTHER} é".encode("latin-1"), "not valid UTF-8"),
        (OTHER.encode("utf-16"), "not valid UTF-8"),
        ("ж".encode() * 3000, "4096 bytes"),
        (b"password1", "easy to guess"),
    ],
    ids=range(7),
)
def test_unusable_input_is_refused_and_adds_nobody(cli, site, data, message):
    result = cli("user", "add", "noor", "--password-stdin", input=data, status=1)
    assert message in result.stderr
    assert "harbour" not in result.output
    assert site.users.find("noor") is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["add", "noor"], "--password-stdin"),
        (["passwd", "mira"], "--password-stdin"),
        (["add", "noor", "--password-stdin", "--no-password"], "not both"),
        (["unlock"], "--address"),
        (["unlock", "--address", "mira"], "not an IP address"),
    ],
)
def test_an_incomplete_command_says_what_it_needs(cli, site, arguments, message):
    assert message in cli("user", *arguments, status=2).stderr


@pytest.mark.parametrize("command", ["passwd --password-stdin", "activate", "deactivate", "delete"])
def test_an_unknown_user_is_named(cli, site, command):
    result = cli("user", *command.split(), "noor", input=OTHER, status=1)
    assert "no user named 'noor'" in result.stderr


def test_a_new_password_replaces_the_old_one_and_ends_sessions(cli, site):
    browser = site.signed_in(remember=True)
    cli("user", "passwd", "MIRA", "--password-stdin", input=OTHER)
    assert browser.who() is None
    browser.sign_in(status=401)
    assert site.signed_in("mira", OTHER).who() == "mira"


def test_a_deactivated_user_cannot_sign_in_until_activated(cli, site, listed):
    browser = site.signed_in()
    cli("user", "deactivate", "mira")
    assert browser.who() is None
    browser.sign_in(status=403)
    assert listed("user", "list")[0]["active"] is False
    cli("user", "activate", "mira")
    assert site.signed_in().who() == "mira"


def test_a_script_deletes_without_being_asked(cli, site):
    browser = site.signed_in()
    assert cli("user", "delete", "mira").output == "Deleted mira.\n"
    assert browser.who() is None
    assert site.users.find("mira") is None


def test_a_linked_account_is_adopted_by_its_method(authmw, ini, plugin, make_site):
    config = ini(plugin(), "method = foo db")
    authmw(*config, "user", "add", "noor", "--no-password", "--group", "staff")
    assert authmw(*config, "user", "link", "noor", "foo", "--external-id", "id-7").stderr == ""
    site = make_site(plugin_dir="plugins", method="foo db")
    assert site.signed_in("noor", "known to foo").seen()["user"]["groups"] == ["staff"]


def test_linking_to_an_unknown_method_warns(authmw, ini, plugin, site):
    result = authmw(*ini(plugin()), "user", "link", "mira", "fooo")
    assert "no method named 'fooo' is known here. Did you mean 'foo'?" in result.stderr


def test_unlocking_a_name_lets_its_owner_try_again(cli, site):
    browser = site.browser()
    for _ in range(10):
        browser.sign_in_json(password="wrong", status=401)
    browser.sign_in_json(status=429)
    cli("user", "unlock", "Mira")
    browser.sign_in_json(status=200)


def test_unlocking_an_ip_address_lets_it_try_again(cli, make_site, plugin):
    plugin()
    browser = make_site(plugin_dir="plugins", method="foo").browser("192.0.2.9")
    for number in range(100):
        browser.sign_in_json(f"user{number}", "wrong", status=401)
    browser.sign_in_json("noor", "known to foo", status=429)
    cli("user", "unlock", "--address", "192.0.2.9")
    browser.sign_in_json("noor", "known to foo", status=200)


def test_the_json_listing_has_these_fields_and_no_others(site, listed):
    row = site.users.find("mira").as_dict()
    row |= {"active": True, "method": "db", "external_id": None}
    assert listed("user", "list") == [
        row | {"status": "active", "last_sign_in_at": None, "factors": []}
    ]


@pytest.mark.every_database
def test_the_json_listing_has_the_last_sign_in_the_factors_and_the_status(
    site, listed, database_url, clock
):
    clock.now = 1_700_000_000
    site.signed_in()
    for kind in ("totp", "recovery_code", "passkey"):
        give_factor(database_url, site.users.find("mira"), kind)
    for name, values in {
        "a": "invited = TRUE",
        "b": "active = FALSE",
        "c": "active = FALSE, awaits_approval = TRUE",
    }.items():
        site.users.add(name)
        sql(database_url, f"UPDATE authmw_users SET {values} WHERE username = '{name}'")
    mira, *others = listed("user", "list")
    assert (mira["last_sign_in_at"], mira["factors"]) == (
        "2023-11-14T22:13:20Z",
        ["passkey", "totp"],
    )
    assert [one["status"] for one in others] == ["invited", "deactivated", "awaiting_approval"]


@pytest.mark.parametrize(
    ("command", "field", "value"),
    [
        ("user deactivate", "active", False),
        ("user promote", "is_admin", True),
        ("group add-user staff", "groups", ["staff"]),
    ],
)
def test_a_command_takes_several_names_and_a_typing_error_changes_nobody(
    site, cli, listed, command, field, value
):
    site.users.add("noor")
    site.users.add("olek")
    before = listed("user", "list")
    assert "no user named 'nor'" in cli(*command.split(), "mira", "nor", status=1).stderr
    assert listed("user", "list") == before
    assert len(cli(*command.split(), "mira", "noor", "MIRA").stdout.splitlines()) == 2
    assert [one[field] == value for one in listed("user", "list")] == [True, True, False]


def test_several_users_are_signed_out_and_deleted(site, cli):
    site.users.add("noor", PASSWORD)
    browsers = [site.signed_in(name) for name in ("mira", "noor")]
    cli("session", "revoke", "mira", "noor")
    assert [one.who() for one in browsers] == [None, None]
    cli("user", "delete", "mira", "--yes", "noor")
    assert site.users.all() == []


def test_a_refusal_for_one_user_does_not_hold_up_the_others(site, cli):
    site.users.add("noor", admin=True)
    assert (
        "'mira' is not an administrator" in cli("user", "demote", "mira", "noor", status=1).stderr
    )
    assert not site.users.find("noor").is_admin


def test_the_table_lines_up_wide_characters(cli, site):
    site.users.add("山田太郎", groups=["a", "b"], admin=True)
    assert cli("user", "list").stdout.splitlines() == [
        "ID  NAME      E-MAIL             METHOD  ACTIVE  ADMIN  GROUPS",
        "2   mira      mira@example.test  db      yes     no     -",
        "3   山田太郎  -                  db      yes     yes    a, b",
    ]


def test_membership_holds_on_the_next_request(cli, site, listed):
    browser = site.signed_in("mira", PASSWORD)
    cli("group", "add", "staff")
    assert "exists already" in cli("group", "add", "staff").stdout
    assert listed("group", "list") == [{"name": "staff", "members": []}]
    cli("group", "add-user", "staff", "mira")
    assert listed("group", "list") == [{"name": "staff", "members": ["mira"]}]
    browser.get("/wiki/staff", status=200)
    cli("group", "remove-user", "staff", "mira")
    browser.get("/wiki/staff", status=403)


def test_deleting_a_group_takes_its_access_away(cli, site, listed):
    site.users.add_to_group("mira", "staff")
    browser = site.signed_in()
    assert "Did you mean 'staff'?" in cli("group", "delete", "staf", status=1).stderr
    cli("group", "delete", "staff")
    browser.get("/wiki/staff", status=403)
    assert listed("group", "list") == []


def test_a_group_that_is_created_implicitly_is_pointed_out(cli, site):
    cli("group", "add", "staff")
    result = cli("group", "add-user", "Staff", "mira")
    assert result.stderr == "Created the group 'Staff'. Did you mean 'staff'?\n"
