import pytest

from tests.support.fakes import give_factor

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

WARNING = "no active administrator is left"


def test_a_user_is_promoted_and_demoted(cli, site):
    site.users.add("root", admin=True)
    assert cli("user", "promote", "mira").stderr == ""
    assert site.users.find("mira").is_admin
    assert cli("user", "demote", "mira").stderr == ""
    assert not site.users.find("mira").is_admin
    assert "not an administrator" in cli("user", "demote", "mira", status=1).stderr


@pytest.mark.parametrize("command", ["deactivate", "delete", "demote"])
def test_the_last_administrator_is_removed_with_a_warning(cli, listed, site, command):
    site.users.promote("mira")
    assert WARNING in cli("user", command, "mira").stderr
    assert [one for one in listed("user", "list") if one["is_admin"] and one["active"]] == []


@pytest.mark.parametrize("command", [["delete", "wardens"], ["remove-user", "wardens", "mira"]])
def test_emptying_the_administrators_group_warns(authmw, ini, site, command):
    site.users.add_to_group("mira", "wardens")
    assert WARNING in authmw(*ini("admin_group = wardens"), "group", *command).stderr
    assert site.users.find("mira").groups == ()


def test_a_change_that_has_less_effect_than_it_seems_gives_a_warning(authmw, ini, site):
    site.users.add_to_group("mira", "wardens")
    site.users.deactivate("mira")
    options = ini("admin_group = wardens")
    assert "is inactive" in authmw(*options, "user", "promote", "mira").stderr
    assert "still an administrator" in authmw(*options, "user", "demote", "mira").stderr


def test_check_says_when_no_administrator_can_sign_in(authmw, ini, site, database_url):
    def check(*settings):
        return authmw(*ini("require_login = /", *settings), "check").stdout

    site.users.promote("mira")
    assert "All is well" in check("method = remote_user db")
    assert "user link NAME METHOD" in check("method = remote_user")
    give_factor(database_url, site.users.find("mira"))
    assert "needs a feature that is off" in check()
    assert "All is well" in check("features = totp")
