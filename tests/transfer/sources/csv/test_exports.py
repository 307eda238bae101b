"""Identity providers' exports import as they are. The samples have their headings and values."""

from pathlib import Path

import pytest

from authmw import ConfigError
from authmw.transfer.sources.csv import reader

EXPORTS = Path(__file__).with_name("exports")
MIRA, NOOR, OLA, PIA, RAJ = (
    f"{name}@example.org" for name in ["mira", "noor", "ola", "pia", "raj"]
)
MIRA_AT_WORK = "mira@corp.example.org"

PEOPLE = {
    "google": [(MIRA, MIRA, True), (NOOR, NOOR, False), (OLA, OLA, False)],
    "entra": [(MIRA_AT_WORK, MIRA, True), (NOOR, NOOR, False), ("scanner@example.org", "", True)],
    "microsoft365": [
        (MIRA_AT_WORK, MIRA, True),
        (NOOR, NOOR, False),
        ("ola_example.net#EXT#@corp.example.org", "", False),
    ],
    "okta-password-health": [
        (MIRA, MIRA, True),
        (NOOR, NOOR, False),
        ("ola", "", True),
        (PIA, PIA, False),
        (RAJ, RAJ, False),
    ],
    "okta-api": [(MIRA_AT_WORK, MIRA, True), (NOOR, NOOR, False), (OLA, OLA, False)],
    "auth0": [("mira", MIRA, True), (NOOR, NOOR, False)],
    "cognito": [("mira", MIRA, True), (NOOR, NOOR, False), ("ola", OLA, False), ("pia", PIA, True)],
    "keycloak": [("mira", MIRA, True), ("noor", NOOR, False)],
    "onelogin": [
        ("mira", MIRA, True),
        (NOOR, NOOR, False),
        ("ola", OLA, False),
        ("pia", PIA, False),
        ("raj", RAJ, True),
    ],
    "jumpcloud": [("mira", MIRA, True), ("noor", NOOR, False), ("ola", OLA, False)],
    "active-directory": [("mira", MIRA, True), ("noor", NOOR, False), ("ola", "", False)],
}


def people(file):
    found = list(reader.read(str(file)))
    extras = [(one.problem, one.password, one.admin, one.external_id) for one in found]
    assert extras == [("", "", False, None)] * len(found)
    return [(one.username, one.email, one.active) for one in found]


@pytest.fixture
def read(tmp_path):
    def users(*lines):
        (tmp_path / "users.csv").write_text("\n".join(lines), encoding="utf-8")
        return people(tmp_path / "users.csv")

    return users


@pytest.mark.parametrize("provider", PEOPLE)
def test_each_user_has_their_name_email_address_and_status(provider, caplog):
    assert people(EXPORTS / f"{provider}.csv") == PEOPLE[provider]
    assert "everyone is active" not in caplog.text


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "First Name [Required],Email Address [Required],Password [Required],Status [READ ONLY]",
            f"Noor,{NOOR},****,Suspended",
        ),
        (
            "userPrincipalName,displayName,mail,accountEnabled,state",
            f"{NOOR},Noor K,{NOOR},False,CA",
        ),
        ("Display name,User principal name,Block credential", f"Noor Khan,{NOOR},True"),
        ("User,Okta username,Primary Email,Okta user status", f"Noor K,{NOOR},{NOOR},Deactivated"),
        ("user_id,name,email,blocked", f"auth0|65f0,Noor,{NOOR},true"),
        ("Id,Name,Email,Email Verified,Connection,Blocked", f"'x|1,'Noor,'{NOOR},true,'db,true"),
        ("User name,Email verified,Confirmation status,Status", f"{NOOR},Yes,Confirmed,Disabled"),
        ("Firstname,Lastname,Email,Status,State", f"Noor,Khan,{NOOR},Active,Rejected"),
        ("Name,Email,User State,Password Status", f"Noor Khan,{NOOR},Suspended,Active"),
        ("DN,sAMAccountName,mail,userAccountControl", f'"CN=N,DC=t",{NOOR},{NOOR},514'),
        ("sAMAccountName,mail,state", f"{NOOR},{NOOR},disabled"),
        ("Email Address,Org Unit Path,New Status [UPLOAD ONLY]", f"{NOOR},/,Suspended"),
    ],
)
def test_a_few_of_the_columns_are_enough(read, header, row):
    assert read(header, row) == [(NOOR, NOOR, False)]


@pytest.mark.parametrize(
    ("header", "row", "lacking"),
    [
        (
            "displayName,userPrincipalName,onPremisesSyncEnabled,city",
            f"N,{NOOR},,Fresno",
            "account",
        ),
        ("user_id,name,email,email_verified", f"'auth0|1,'Noor,'{NOOR},true", "blocked"),
        ("name,email,email_verified,cognito:username", f"Noor,{NOOR},true,{NOOR}", "Enabled"),
    ],
)
def test_an_export_without_a_status_gets_a_warning(read, caplog, header, row, lacking):
    assert read(header, row) == [(NOOR, NOOR, True)]
    assert f"everyone is active. To keep people out, export '{lacking}" in caplog.text


def test_a_column_added_to_an_export_can_still_stop_it(read):
    with pytest.raises(ConfigError, match="'Login allowed' may say who is blocked"):
        read("userPrincipalName,accountEnabled,Login allowed", f"{NOOR},True,no")


def test_numbers_are_a_status_only_where_their_meaning_is_known(tmp_path):
    (tmp_path / "users.csv").write_text("username,status,invalid_login_attempts\nnoor,1,0\n")
    [noor] = reader.read(str(tmp_path / "users.csv"))
    assert "neither active nor inactive" in noor.problem


def test_a_damaged_number_of_onelogins_refuses_the_row(tmp_path):
    (tmp_path / "users.csv").write_text("username,status,trusted_idp_id\nnoor,#REF!,\n")
    [noor] = reader.read(str(tmp_path / "users.csv"))
    assert "neither active nor inactive" in noor.problem


def test_headings_in_capitals(read):
    title, header, *rows = (EXPORTS / "active-directory.csv").read_text().splitlines()
    assert read(title, header.upper(), *rows) == PEOPLE["active-directory"]


def test_an_apostrophe_stays_in_a_file_that_only_has_auth0s_ids(tmp_path):
    (tmp_path / "users.csv").write_text("username,method,external_id\n't Hart,oidc,auth0|65f0\n")
    assert [one.username for one in reader.read(str(tmp_path / "users.csv"))] == ["'t Hart"]


def only_user(tmp_path, header, row):
    (tmp_path / "users.csv").write_text(f"{header}\n{row}\n", encoding="utf-8")
    [user] = reader.read(str(tmp_path / "users.csv"))
    return user


@pytest.mark.parametrize(
    ("header", "row", "outcome"),
    [
        ("Login,Authentication Source,Status,Activated", "noor,Okta,ACTIVE,no", "inactive"),
        ("username,status,activation_date,activated", "noor,active,,no", "inactive"),
        ("sAMAccountName,Enabled,msDS-UserAccountDisabled", "noor,,TRUE", "inactive"),
        ("username,userPrincipalName,state", "noor,n@corp.test,revoked", "refused"),
        ("sAMAccountName,state", "noor,0", "refused"),
        ("user_id,username,email_verified,password", "7,noor,false,plum ledger", "stopped"),
        ("sAMAccountName,description", "noor,terminated", "stopped"),
    ],
)
def test_a_providers_heading_in_another_file_enables_no_disabled_user(
    tmp_path, header, row, outcome
):
    try:
        user = only_user(tmp_path, header, row)
    except ConfigError:
        assert outcome == "stopped"
    else:
        assert outcome == ("refused" if user.problem else "active" if user.active else "inactive")


@pytest.mark.parametrize("status", ["FORCE_CHANGE_PASSWORD", "password expired"])
def test_a_temporary_password_does_not_become_permanent(tmp_path, caplog, status):
    user = only_user(tmp_path, "username,status,password", f"noor,{status},Welcome to us")
    assert (user.active, user.password, user.problem) == (True, "", "")
    assert "temporary or expired are left out" in caplog.text


def test_a_number_under_login_id_does_not_replace_the_user(tmp_path):
    assert only_user(tmp_path, "user,login_id,email", f"noor,1017,{NOOR}").username == "noor"


@pytest.mark.parametrize("group", ["[admins]", "None", "[unclosed"])
def test_the_first_releases_export_keeps_its_groups(tmp_path, group):
    header = "username,email,groups,active,admin,method,external_id,password_hash"
    assert only_user(tmp_path, header, f"noor,,{group},yes,no,db,,").groups == (group,)
