import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

from authmw.store.foreign.people import timestamp_text
from tests.store.foreign.sources import add_people, attempt, groups_of, objection, on_every_database
from tests.support.actions import bearer, make_token, operators_token
from tests.support.site import PASSWORD

HASHERS = ["pbkdf2_sha256", "pbkdf2_sha1", "argon2", "bcrypt_sha256", "scrypt"]


@pytest.fixture
def project(source):
    script = Path(__file__).with_name("django_project.py")
    subprocess.run([sys.executable, "-P", script, source.url, PASSWORD], check=True, timeout=120)
    return source


def preset(make_site, project, **more):
    own = {"url": project.url, "preset": "django", **more}
    return make_site(method="sql", sql=own, admin_group="admins")


@pytest.mark.system
@on_every_database
def test_a_project_by_preset_and_by_import(project, make_site, run_import):
    expected = {
        **{name: [] for name in [*HASHERS, "éLODIE"]},
        **dict.fromkeys(["elsewhere", "Elodie", "Mirá", "pbkdf2%"], 401),
        "asleep": 403,
    }
    live = preset(make_site, project, superuser_group="admins")
    assert objection(live) == ""
    assert {name: groups_of(live, name) for name in expected} == expected
    assert (groups_of(live, "mira"), groups_of(live, "root")) == (["Rédaction"], ["admins"])
    assert attempt(live, "root")["user_type"] == 0
    assert [attempt(live, name)["display_name"] for name in ("mira", "root")] == ["Mira Hölm", ""]
    ids = {user.username: user.source_id for user in live.users.all()}
    for name in [*HASHERS, "Élodie", "Mira", "root"]:
        live.users.delete(name)

    assert "10 created" in run_import("django", project.url)
    site = make_site()
    assert {name: groups_of(site, name) for name in expected} == expected
    assert {name: site.users.find(name).source_id for name in ids} == ids
    theirs = {name: str(id) for name, id in project.run("SELECT username, id FROM auth_user")}
    assert ids == {name: theirs[name] for name in ids}
    mira = attempt(site)
    assert mira["display_name"] == "Mira Hölm"
    assert (mira["groups"], mira["user_email"]) == (["Rédaction", "admins"], "mira@example.test")
    assert (mira["is_admin"], attempt(site, "root")["is_admin"]) == (False, True)


@pytest.mark.system
def test_a_user_table_without_first_and_last_names(project, make_site):
    for column in ("first_name", "last_name"):
        project.run(f"ALTER TABLE auth_user DROP COLUMN {column}")
    assert attempt(preset(make_site, project))["display_name"] == ""


@pytest.mark.system
def test_a_token_follows_its_user_through_a_rename(project, make_site, clock):
    own = {"url": project.url, "preset": "django"}
    site = make_site(method="sql", sql=own, features="tokens")
    made = make_token(site.signed_in()), operators_token(site)
    for change, status in [("username = 'm.o'", 200), ("is_active = 0", 401)]:
        project.run(f"UPDATE auth_user SET {change} WHERE email = 'mira@example.test'")
        clock.advance(61)
        for token in made:
            site.browser().get("/wiki/auth/me", headers=bearer(token), status=status)


@pytest.mark.system
def test_namesakes_and_a_reused_id(project, make_site, clock):
    site = preset(make_site, project)
    browser = site.signed_in()
    project.run("UPDATE auth_user SET username = 'MIRA' WHERE username = 'scrypt'")
    assert [groups_of(site, name) for name in ("mira", "MIRA")] == [401, 403]
    first = attempt(site, "Mira")
    project.run(
        "UPDATE auth_user SET username = 'noor', date_joined = '2001-02-03 04:05:06' "
        "WHERE username = 'Mira'"
    )
    clock.advance(60)
    assert browser.who() is None
    assert attempt(site, "noor")["user_id"] != first["user_id"]


def test_another_user_model_is_explained(source, run_import):
    add_people(source)
    assert "AUTH_USER_MODEL" in run_import("django", source.url, status=1)


def test_a_time_reads_alike_from_every_database():
    time = datetime(2020, 1, 2, 3, 4, 5, 678, UTC)
    elsewhere = time.astimezone(timezone(timedelta(hours=2)))
    forms = [time, elsewhere, time.replace(tzinfo=None), "2020-01-02 03:04:05.000678"]
    assert set(map(timestamp_text, forms)) == {"2020-01-02T03:04:05"}
