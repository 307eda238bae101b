"""Commands report what happened, also when that is nothing."""

from tests.support.site import PASSWORD


def test_a_command_that_finds_nothing_to_do(make_site, cli, listed):
    make_site().users.add("noor", PASSWORD, groups=["staff"], admin=True)
    cli("user", "add", "ines", "--no-password")
    assert cli("user", "deactivate", "ines").stdout == "Deactivated ines.\n"
    cli("user", "link", "ines", "ldap")
    before = listed("audit", "list")
    for command, said in [
        ("user activate noor", "noor is active already."),
        ("user deactivate ines", "ines is inactive already."),
        ("user promote noor", "noor is an administrator already."),
        ("user link ines ldap", "Found ines linked to ldap already."),
        ("user unlock noor", "There were no failed sign-in attempts for noor."),
        (
            "user unlock --address 192.0.2.1",
            "There were no failed sign-in attempts from 192.0.2.1.",
        ),
        ("group add-user staff noor", "noor is in staff already."),
        ("session revoke noor", "noor was not signed in."),
    ]:
        assert cli(*command.split()).output == f"{said}\n"
    assert listed("audit", "list") == before


def test_a_list_of_groups_in_one_name_is_made_with_a_warning(cli):
    for command in [
        ("user", "add", "noor", "--no-password", "--group", "a, b"),
        ("group", "add", "c,d"),
        ("group", "add-user", "e; f", "noor"),
    ]:
        assert "is one group, not several" in cli(*command).stderr
    assert cli("group", "add-user", "c,d", "noor").stderr == ""
    assert cli("group", "add", "cn=staff,dc=example").stderr == ""


def test_an_import_logs_its_groups_and_the_table_has_sentences(cli, listed, tmp_path):
    (tmp_path / "users.csv").write_text("username,groups\nines,staff\nnoor,staff\nkim,ops\n")
    cli("import", "csv", "users.csv")
    details = [one["detail"] for one in listed("audit", "list", "--kind", "groups_changed")]
    assert details == ["imported 2 into staff", "imported 1 into ops"]
    assert "Users imported into the group “staff”: 2" in cli("audit", "list").stdout
