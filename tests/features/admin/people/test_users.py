import pytest

from authmw import USER_IGNORE, AccountError, Profile
from authmw.passwords.hashing import Hasher
from tests.features.admin.people.helpers import (
    GROUPS,
    SESSIONS,
    USERS,
    error,
    events,  # noqa: F401
    forms,
    listed,
    notice,
    page_of,
    post,
    rows,
    submit,
    walk,
)
from tests.support.fakes import Directory, attempt
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

NEW_PASSWORD = "quartz meadow lantern fig"
TWICE = {"new_password": NEW_PASSWORD, "repeat_password": NEW_PASSWORD}


def test_a_search_matches_part_of_a_name_or_email_address_and_has_no_wildcards(site, admin):
    site.users.add("Zoë Straße", email="Z.S@Corp.test")
    site.users.add("100%_a/b\\c")
    expected = {
        " MIR ": ["mira"],
        "ZOË STRASSE": ["Zoë Straße"],
        "z.s@corp": ["Zoë Straße"],
        "%": ["100%_a/b\\c"],
        "_a/b\\": ["100%_a/b\\c"],
        "m_ra": [],
        "' OR ''='": [],
        "mi\x1bra": [],
    }
    assert {q: listed(admin.get(USERS, {"q": q})) for q in expected} == expected


def test_filters_add_up(site, admin):
    site.users.add("noor", groups=["wardens", "staff"])
    site.users.add("tomas", groups=["staff"])
    site.users.deactivate("tomas")
    expected = {
        "status=admin": ["noor", "root"],
        "status=inactive": ["tomas"],
        "group=staff": ["noor", "tomas"],
        "group=Staff": [],
        "group=staff&status=active": ["noor"],
        "status=admin&q=roo": ["root"],
    }
    assert {query: listed(admin.get(f"{USERS}?{query}")) for query in expected} == expected


def test_pages_keep_their_filter_and_skip_nobody_when_users_go(site, admin):
    names = [f"Ünit {number:03}" for number in range(101)]
    for name in reversed(names):
        site.users.add(name, groups=["a", "b"])
    first = admin.get(USERS, {"group": "a"})
    assert "101 users" in first
    site.users.delete(names[49])
    pages = walk(first)
    assert [len(page) for page in pages] == [50, 50, 1]
    assert [row[0] for page in pages for row in page] == names


def test_an_added_user_can_sign_in(site, admin):
    for group in ("a, b", "c"):
        site.users.add_to_group("mira", group)
    typed = {"username": "Noor", "email": "n@example.test", "groups": "a, b\r\n\r\nc", **TWICE}
    added = submit(admin.get(f"{USERS}/new"), "add", admin=True, **typed)
    assert added.location == f"{page_of(site, 'noor')}?done=USER_ADDED"
    user = site.signed_in("noor", NEW_PASSWORD).seen()["user"]
    assert (user["groups"], user["is_admin"]) == (["a, b", "c"], True)


@pytest.mark.parametrize(
    ("typed", "reason"),
    [
        ({"username": "MIRA"}, "is taken"),
        ({"email": "nowhere"}, "not an e-mail address"),
        ({"repeat_password": ""}, "differ"),
        ({"groups": "g\n" * 51}, "at most 50"),
    ],
)
def test_a_refused_user_is_shown_again_without_the_password(site, admin, typed, reason):
    typed = {"username": "noor", **TWICE, **typed}
    page = submit(admin.get(f"{USERS}/new"), "add", 400, **typed)
    assert reason in error(page)
    assert page.form["username"].value == typed["username"]
    assert NEW_PASSWORD not in page
    assert len(site.users.all()) == 2


def test_a_refusal_is_in_the_visitor_s_language(site):
    admin = site.signed_in("root", HTTP_ACCEPT_LANGUAGE="de")
    page = post(admin, f"{USERS}/new", "add", 400, username="mira")
    assert error(page) == "Der Name 'mira' ist vergeben."


def test_deactivating_signs_out_until_activated(site, admin):
    mira = site.signed_in(remember=True)
    page = submit(admin.get(page_of(site, "mira")), "deactivate").follow()
    assert (mira.who(), attempt(site, "mira", PASSWORD)) == (None, 403)
    submit(page, "activate")
    assert attempt(site, "mira", PASSWORD) == 200


def test_deleting_is_confirmed(site, admin):
    question = submit(admin.get(page_of(site, "mira")), "delete", 409)
    assert "The account mira will be deleted" in question
    assert site.users.find("mira")
    assert "deleted" in notice(question.form.submit())
    assert site.users.find("mira") is None


def test_promotion_and_demotion_hold_from_the_next_request(site, admin):
    mira = site.signed_in()
    page = submit(admin.get(page_of(site, "mira")), "promote").follow()
    mira.get(USERS, status=200)
    submit(page, "demote")
    mira.get(USERS, status=403)


def test_demotion_does_not_hide_that_a_group_keeps_someone_an_administrator(site, admin):
    site.users.add("noor", groups=["wardens"], admin=True)
    path = page_of(site, "noor")
    assert "still an administrator" in notice(post(admin, path, "demote"))
    assert "through the group 'wardens'" in error(post(admin, path, "demote", 400))


def test_promotion_does_not_activate_an_inactive_account(make_site):
    foo = Directory()
    foo.people["mira"] = Profile("mira", user_type=USER_IGNORE)
    site = make_site(method=foo)
    assert attempt(site, "mira", PASSWORD) == 403
    site.users.promote("mira")
    assert attempt(site, "mira", PASSWORD) == 403


def test_setting_a_password_signs_the_user_out(site, admin):
    mira, page = site.signed_in(), admin.get(page_of(site, "mira"))
    weak = submit(page, "set_password", 400, new_password="short", repeat_password="short")
    assert "too short" in error(weak)
    assert "differ" in error(submit(page, "set_password", 400, new_password=NEW_PASSWORD))
    submit(page, "set_password", **TWICE)
    assert (mira.who(), attempt(site, "mira", NEW_PASSWORD)) == (None, 200)


def test_one_s_own_password_is_not_set_without_the_old_one(site, admin):
    post(admin, page_of(site, "root"), "set_password", 400, **TWICE)
    assert attempt(site, "root", PASSWORD) == 200


def test_groups_are_joined_and_left(site, admin):
    page = admin.get(page_of(site, "mira"))
    assert "has been created" in notice(submit(page, "join", group="staff"))
    assert "added to the group" in notice(post(admin, page_of(site, "root"), "join", group="staff"))
    assert site.users.find("mira").groups == ("staff",)
    submit(admin.get(page_of(site, "mira")), "leave")
    assert site.users.find("mira").groups == ()


def test_what_a_method_grants_is_changed_at_its_source(site, make_site):
    foo = Directory()
    foo.people["noor"] = Profile("noor", groups=["staff"])
    site = make_site(method=["db", foo])
    site.signed_in("noor")
    admin, path = site.signed_in("root"), page_of(site, "noor")
    page = admin.get(path)
    assert rows(page)[0] == ["staff No other members", "foo", "Change it there: foo"]
    assert forms(page, "leave") == forms(page, "set_password") == []
    assert "through foo" in error(post(admin, path, "leave", 400, group="staff"))
    assert "through foo" in error(post(admin, path, "set_password", 400, **TWICE))


def test_throttling_is_cleared_for_a_user(site, admin):
    for _ in range(10):
        attempt(site)
    assert attempt(site, "mira", PASSWORD) == 429
    page = submit(admin.get(page_of(site, "mira")), "unlock").follow()
    assert forms(page, "unlock") == []
    assert attempt(site, "mira", PASSWORD) == 200


def test_throttling_is_cleared_for_a_name_with_no_account_and_for_an_ip_address(site, make_site):
    admin = site.signed_in("root")
    other = make_site(method=Directory(people=["noor"]))
    page, address = admin.get(f"{USERS}/unlock"), "2001:db8::1"
    for name in ["noor"] * 10 + [f"guess {number}" for number in range(90)]:
        attempt(other, name, address=address)
    assert attempt(other, "tomas", address=address) == 429
    submit(page, "address", address="2001:db8::2")
    assert [attempt(other, name, address=address) for name in ("tomas", "noor")] == [401, 429]
    submit(page, "name", name="Noor")
    assert attempt(other, "noor", PASSWORD, address=address) == 200
    assert "not an IP address" in error(submit(page, "address", 400, address="somewhere"))


def test_every_change_is_an_event_though_no_session_is_live(clock, site, admin, events):  # noqa: F811
    path = page_of(site, "mira")
    changes = [
        (path, "promote", "admin_changed"),
        (path, "demote", "admin_changed"),
        (path, "deactivate", "user_deactivated"),
        (path, "activate", "user_activated"),
        (path, "join", "groups_changed"),
        (path, "leave", "groups_changed"),
        (path, "set_password", "password_changed"),
        (path, "unlock", "throttle_cleared"),
        (path, "end_devices", "sessions_revoked"),
        (path, "delete", "user_deleted"),
        (f"{USERS}/new", "add", "user_added"),
        (f"{USERS}/unlock", "name", "throttle_cleared"),
        (f"{USERS}/unlock", "address", "throttle_cleared"),
        (GROUPS, "delete", "groups_changed"),
        (GROUPS, "create", "groups_changed"),
        (SESSIONS, "end_all", "sessions_revoked"),
    ]
    fields = {"group": "staff", "username": "noor", "name": "x", "address": "192.0.2.9", **TWICE}
    for route, action, kind in changes:
        if action == "unlock":
            attempt(site, "mira")
        if action == "end_devices":  # a remembered device, whose session has run out
            site.signed_in(password=NEW_PASSWORD, remember=True)
            clock.advance(days=2)
            admin = site.signed_in("root")
            attempt(site, "x", address="192.0.2.9")
        events.clear()
        post(admin, route, action, confirmed="1", **fields)
        assert [(one.kind, one.actor) for one in events] == [(kind, "root")], action


def test_a_stale_page_does_not_act_on_a_namesake(site, admin):
    page = admin.get(page_of(site, "mira"))
    site.users.delete("mira")
    site.users.add("mira")
    submit(page, "promote", 404)
    assert not site.users.find("mira").is_admin


def test_a_row_does_not_name_a_namesake(site):
    users, row = site.users, site.users.find("mira")
    users.delete(row)
    users.add("mira")
    for change in (users.promote, users.deactivate, users.delete, users.unlock, users.end_sessions):
        with pytest.raises(AccountError, match="has just been deleted"):
            change(row)


def test_a_password_does_not_reach_a_namesake_who_came_while_it_was_hashed(
    site, admin, monkeypatch
):
    hash_it = Hasher.hash

    def overtaken(hasher, password):
        site.users.delete("mira")
        site.users.add("mira")
        return hash_it(hasher, password)

    with monkeypatch.context() as patch:
        patch.setattr(Hasher, "hash", overtaken)
        post(admin, page_of(site, "mira"), "set_password", 404, **TWICE)
    assert attempt(site, "mira", NEW_PASSWORD) == 401


def test_markup_stays_text(site, admin):
    markup = '="><blink>{name}'
    site.users.add(markup, PASSWORD, f"{markup}@x", [markup])
    site.signed_in(markup, HTTP_USER_AGENT=markup)
    path = page_of(site, markup)
    pages = [admin.get(one) for one in (USERS, path, GROUPS, SESSIONS)]
    pages += [post(admin, one, "delete", 409, group=markup) for one in (path, GROUPS)]
    for page in pages:
        assert markup in page.html.text
        assert page.html.blink is None


def test_bad_input_is_refused(site, admin):
    for segment in ("0", "1", "-2", "02", "2.0", "%D9%A2", "9" * 18, "9" * 5000, "mira"):
        admin.get(f"{USERS}/{segment}", status=404)
    for query in ({"status": "x"}, {"q": "x" * 256}, {"after": "x" * 256}, {"group": "\0"}):
        admin.get(USERS, query, status=400)
    for path in (page_of(site, "mira"), f"{USERS}/unlock", GROUPS, SESSIONS):
        post(admin, path, "nothing", 400)
    for text in ("", "x" * 256, "a\x1bb"):
        post(admin, page_of(site, "mira"), "join", 400, group=text)
        post(admin, f"{USERS}/unlock", "name", 400, name=text)
        post(admin, GROUPS, "create", 400, group=text)
        post(admin, SESSIONS, "end", 400, session=text)
