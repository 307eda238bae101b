"""Reuse of deleted usernames: an application that trusts REMOTE_USER would confuse the users."""

import shlex
from functools import partial

import pytest
from click.testing import CliRunner

from authmw import Profile
from authmw.cli import main
from authmw.store.migrations.versions import v0006_deleted_names_and_secret as migration
from tests.conftest import DATABASES
from tests.features.registration.test_registration import page_for
from tests.store.test_upgrade import upgrade_to
from tests.support import all_features
from tests.support.actions import error
from tests.support.fakes import Directory, attempt, sql, together
from tests.support.mail import choose
from tests.support.site import PASSWORD

make_site, site = all_features.make_site, all_features.site

EVENT = """
    INSERT INTO authmw_events (time, kind, username, name_key, actor, actor_key, method, address,
        detail, occurrences)
    VALUES (0, :kind, :name, :name, '', '', '', '', '', 1)
"""


def refusal(site, name):
    return error(choose(page_for(site), 400, username=name))


@pytest.mark.parametrize("spelling", ["mira", "MIRA", " ｍｉｒａ ", "mi\u200dra"])
def test_a_deleted_name_is_refused_just_like_one_in_use(site, spelling):
    in_use = refusal(site, spelling)
    site.users.delete("mira")
    assert refusal(site, spelling) == in_use
    assert "is taken" in in_use
    assert site.users.all() == []


@pytest.mark.every_database
def test_the_link_still_works_for_another_name(site, database_url):
    site.users.delete("mira")
    choose(choose(page_for(site), 400, username="mira"), username="noor")
    assert [user.username for user in site.users.all()] == ["noor"]
    assert "mira" not in str(sql(database_url, "SELECT * FROM authmw_deleted_names"))


def test_an_administrator_can_give_the_name_out_again(site):
    site.users.delete("mira")
    site.users.add("mira", PASSWORD)
    assert site.signed_in().who() == "mira"
    site.users.delete("mira")
    assert "is taken" in refusal(site, "mira")


@pytest.mark.parametrize("was_approved", [False, True])
def test_a_registration_that_was_never_approved_holds_no_name(make_site, was_approved):
    site = make_site(registration={"approval": True})
    choose(page_for(site), "*", username="noor")
    if was_approved:
        site.users.activate("noor")
    site.users.delete("noor")
    choose(page_for(site), "*", username="noor")
    assert (site.users.find("noor") is None) == was_approved


@pytest.mark.every_database
def test_a_name_is_not_free_for_a_moment_during_the_deletion(site):
    for number in range(3):
        user = site.users.add(f"user{number}")
        page = page_for(site, f"stranger{number}@example.test")
        register = partial(choose, page, 400, username=user.username)
        together([partial(site.users.delete, user), register])
        assert site.users.find(user.username) is None


@pytest.fixture
def provider():
    """A method at which users choose their own names."""
    provider = Directory()
    provider.links_by_name = False
    provider.people["mira"] = Profile("mira", external_id="the first")
    return provider


def test_at_a_provider_only_the_same_person_gets_the_name_back(make_site, provider):
    site = make_site(method=[provider], features="")
    for _ in range(2):
        assert attempt(site, "mira", PASSWORD) == 200
        site.users.delete("mira")
    provider.people["mira"] = Profile("Mira", external_id="a stranger")
    assert attempt(site, "mira", PASSWORD) == 403
    assert site.users.all() == []


def test_the_logs_commands_give_the_name_to_a_providers_user(
    make_site, provider, database_url, caplog
):
    site = make_site(method=[provider], features="")
    site.users.delete(site.users.add("mira"))
    assert attempt(site, "mira", PASSWORD) == 403
    [line] = (one for one in caplog.messages if "a deleted user had it" in one)
    for command in line.partition("run: ")[2].split(" && "):
        words = ["--database-url", database_url, *shlex.split(command)[1:]]
        assert CliRunner().invoke(main, words).exit_code == 0
    assert attempt(site, "mira", PASSWORD) == 200


def test_a_directory_whose_administrators_choose_the_names_may_reuse_one(make_site):
    site = make_site(method=[Directory()], features="")
    site.users.delete(site.users.add("mira"))
    assert attempt(site, "mira", PASSWORD) == 200


@pytest.mark.empty_database
@pytest.mark.no_economies
@pytest.mark.parametrize("database_kind", DATABASES)
def test_names_deleted_before_the_upgrade_are_read_from_the_audit_log(database_url, make_site):
    upgrade_to("0002", database_url)
    for name in ("zoë", "zoë", "zoe"):
        sql(database_url, EVENT, kind="user_deleted", name=name)
    sql(database_url, EVENT, kind="sign_in_failed", name="noor")
    site = make_site()
    assert "is taken" in refusal(site, "Zoë")
    assert "is taken" in refusal(site, "Zoe")
    choose(page_for(site), username="noor")


@pytest.mark.no_economies
def test_the_migration_reads_past_one_batch(database_url, make_site):
    upgrade_to("0005", database_url)
    many = "WITH RECURSIVE n(i) AS (SELECT 0 UNION SELECT i + 1 FROM n WHERE i < :last) SELECT"
    insert = EVENT.replace("VALUES (", f"{many} ").replace(":name", "i").replace("1)\n", "1 FROM n")
    sql(database_url, insert, kind="user_deleted", last=migration.BATCH)
    make_site()
    assert sql(database_url, "SELECT count(*) FROM authmw_deleted_names") == [
        (migration.BATCH + 1,)
    ]
