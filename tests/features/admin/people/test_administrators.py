import threading
from contextlib import suppress
from functools import partial

import pytest

from authmw import USER_INACTIVE
from authmw.store.accounts import users
from tests.conftest import DATABASES
from tests.features.admin.people.helpers import GROUPS, USERS, error, page_of, post
from tests.support.fakes import Directory, give_factor, together
from tests.support.races import meanwhile
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

# By action: whether the affected user is an administrator through the group.
REMOVALS = {"deactivate": False, "delete": False, "demote": False, "leave": True, "group": True}


def remove(site, browser, username, action, status, **fields):
    path, action = (GROUPS, "delete") if action == "group" else (page_of(site, username), action)
    return partial(post, browser, path, action, status, group="wardens", **fields)


def move_to_group(site, username):
    site.users.add_to_group(username, "wardens")
    site.users.demote(username)


@pytest.fixture(params=REMOVALS)
def action(request, site):
    if REMOVALS[request.param]:
        move_to_group(site, "root")
    return request.param


def test_the_last_active_administrator_stays(site, admin, action):
    site.users.add("noor", admin=True, groups=["wardens"])
    site.users.deactivate("noor")
    heard = []
    site.auth.add_listener(heard.append)
    refusal = remove(site, admin, "root", action, 400, confirmed="1")()
    assert "no active administrator" in error(refusal)
    assert heard == []
    admin.get(USERS, status=200)


def test_the_last_administrator_is_not_asked_to_confirm_first(site, admin, action):
    assert "no active administrator" in error(remove(site, admin, "root", action, 400)())


def test_others_in_the_group_that_goes_do_not_count(site, admin):
    move_to_group(site, "root")
    site.users.add_to_group("mira", "wardens")
    assert "no active administrator" in error(remove(site, admin, "root", "group", 400)())


def test_one_who_cannot_sign_in_does_not_count(site, admin, action):
    site.users.add("noor", admin=True)
    site.users.link("noor", "ldap")
    step_down = partial(remove, site, admin, "root", action, confirmed="1")
    assert "who can sign in" in error(step_down(400)())
    site.users.set_password("noor", PASSWORD)
    step_down(303)()


def test_one_whose_factors_feature_is_off_does_not_count(site, admin, make_site, database_url):
    give_factor(database_url, site.users.add("noor", PASSWORD, admin=True))
    assert "who can sign in" in error(remove(site, admin, "root", "demote", 400)())
    with_totp = make_site(features="totp")
    remove(site, with_totp.signed_in("root"), "root", "demote", 409)()


def test_one_who_could_not_sign_in_again_cannot_remove_the_last_who_can(site, admin, database_url):
    give_factor(database_url, site.users.find("root"))
    remove(site, admin, "mira", "deactivate", 303)()
    site.users.add("noor", PASSWORD, admin=True)
    assert "who can sign in" in error(remove(site, admin, "noor", "demote", 400)())


@pytest.mark.parametrize("database_kind", DATABASES)
@pytest.mark.wsgi_only
def test_a_password_counts_with_db_alone_and_an_owner_while_in_use(make_site):
    site = make_site(method="remote_user")
    site.users.add("mira", PASSWORD, admin=True)
    for name in ("root", "noor"):
        site.users.add(name, admin=True)
    site.users.link("root", "remote_user")
    admin = site.browser()
    admin.extra_environ["REMOTE_USER"] = "root"
    remove(site, admin, "root", "demote", 400)()
    site.users.link("noor", "remote_user")
    remove(site, admin, "root", "demote", 409)()


def test_giving_up_one_s_own_access_is_confirmed(site, admin, action):
    site.users.promote("mira")
    question = remove(site, admin, "root", action, 409)()
    admin.get(USERS, status=200)
    question.form.submit(status=303).follow(status=200)
    admin.get(USERS, status=(302, 403))


@pytest.mark.parametrize("change", ["demote", "leave"])
def test_giving_up_one_of_two_sources_of_admin_rights_needs_no_confirmation(site, admin, change):
    site.users.add_to_group("root", "wardens")
    remove(site, admin, "root", change, 303)()
    admin.get(USERS, status=200)


def test_the_application_may_lock_out_the_last_administrator(site, admin):
    site.users.deactivate("root")
    assert admin.who() is None


@pytest.mark.parametrize("database_kind", DATABASES)
def test_two_who_remove_each_other_at_once_do_not_both_succeed(make_site, monkeypatch):
    site, any_exist = make_site(admin_group="wardens"), users.any_exist
    for number, actions in enumerate([("deactivate", "demote"), ("delete", "group")]):
        first, second = f"first {number}", f"second {number}"
        site.users.add(first, PASSWORD, groups=["wardens"], admin=actions[1] != "group")
        site.users.add(second, PASSWORD, admin=True)
        if actions[1] == "demote":
            site.users.remove_from_group(first, "wardens")
        jobs = [
            remove(site, site.signed_in(actor), victim, action, "*", confirmed="1")
            for actor, victim, action in zip((first, second), (second, first), actions, strict=True)
        ]
        both_have_looked = threading.Barrier(2)

        def look_and_linger(*arguments, barrier=both_have_looked):
            """Hold back the commit, so that without a lock each would see the other remain."""
            found = any_exist(*arguments)
            with suppress(threading.BrokenBarrierError):
                barrier.wait(timeout=0.5)
            return found

        with monkeypatch.context() as patch:
            patch.setattr(users, "any_exist", look_and_linger)
            statuses = [reply.status_int for reply in together(jobs)]
        assert statuses.count(303) == 1
        assert max(statuses) < 500
        [left] = [
            one for one in site.users.all() if one.is_admin and one.user_type != USER_INACTIVE
        ]
        site.users.delete(left)


def test_an_administrator_who_is_locked_out_meanwhile_cannot_remove_the_last(site, make_site):
    foo = Directory()
    site = make_site(method=[foo, "db"])
    foo.answers["login"] = foo.site.check_stored_password
    site.users.promote("mira")
    admin = site.signed_in("root")
    meanwhile(foo, lambda: site.users.deactivate("root"))
    assert "no active administrator" in error(remove(site, admin, "mira", "demote", 400)())
    assert site.users.find("mira").is_admin


def test_adding_an_administrator_by_way_of_the_group_is_in_the_audit_log(site, admin):
    heard = []
    site.auth.add_listener(heard.append)
    post(admin, f"{USERS}/new", "add", username="noor", groups="wardens\nwardens")
    assert [(one.kind, one.username, one.detail, one.actor) for one in heard] == [
        ("user_added", "noor", "", "root"),
        ("groups_changed", "noor", "joined wardens", "root"),
    ]
