"""What holds for every page, with every feature on."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.actions import AUTH, add_passkey, make_token, set_up_app
from tests.support.site import PASSWORD


@pytest.fixture
def admin(site, clock):
    site.users.add("root", PASSWORD, "root@example.test", ["staff"], admin=True)
    admin = site.signed_in("root")
    set_up_app(admin, clock)
    add_passkey(admin)
    make_token(admin)
    return admin


@pytest.fixture
def paths(site):
    stands_for = {"/admin/users/*": site.users.find("mira").user_id, "/admin/methods/*": "ldap"}
    routes = site.auth._pipeline._router._routes
    site.users.add_to_group("mira", "staff")
    found = [AUTH + path.replace("*", str(stands_for.get(path, "db"))) for path in routes]
    return [path.replace("/groups/view", "/groups/view?group=staff") for path in found]


@pytest.fixture
def pages(site, admin, paths):
    guest = site.browser()
    guest.post_json(f"{AUTH}/reset", {"email": "mira@example.test"})
    guest.post_json(f"{AUTH}/register", {"email": "noor@example.test"})
    words = (word for mail in site.inbox.take() for word in mail.get_content().split())
    links = [word for word in words if "token=" in word]
    assert len(links) == 2
    answers = {path: admin.get(path, status="*") for path in paths}
    answers |= {link: guest.get(link) for link in links}
    return {path: one.html for path, one in answers.items() if one.content_type == "text/html"}


def test_passwords_are_masked_and_open_to_pasting_and_managers(pages):
    fields = [
        field
        for page in pages.values()
        for field in page.select("input[name$=password]:not([type=checkbox], [type=hidden])")
    ]
    assert len(fields) >= 9
    assert {field["type"] for field in fields} == {"password"}
    assert all(field["autocomplete"] and not field.has_attr("maxlength") for field in fields)
    for path, page in pages.items():
        assert "paste" not in "".join(map(str, page.select("script, input"))), path


def test_no_page_asks_for_a_hint_or_a_secret_question(pages):
    asked = {
        field["name"]
        for path, page in pages.items()
        if "/admin" not in path
        for field in page.select("input[name]:not([type=hidden]), textarea, select")
    }
    assert asked == {
        *("username", "password", "remember", "email", "code", "name", "days"),
        *("paths", "read_only", "display_name"),
        *("old_password", "new_password", "repeat_password"),
    }


def test_every_page_for_the_signed_in_offers_to_sign_out(pages):
    own = [path for path in pages if "/account" in path or "/admin" in path]
    shown = [path for path in own if pages[path].select(f'[href="{AUTH}/logout"]')]
    assert len(own) > 15
    assert shown == own


def test_no_get_changes_an_account_or_a_credential(site, admin, paths, pages, tmp_path):
    def stored():
        with closing(sqlite3.connect(tmp_path / "auth.db")) as connection:
            return [line for line in connection.iterdump() if "authmw_event" not in line]

    forms = [(path, form) for path, page in pages.items() for form in page.select("form")]
    assert len(forms) > 25
    before = stored()
    for path, form in forms:
        fields = {one["name"]: one.get("value", "1") for one in form.select("[name]")}
        admin.get(form.get("action") or path, {**fields, "confirmed": "1"}, status="*")
    assert stored() == before


def test_a_credential_is_in_no_page_and_no_address(site):
    browser = site.browser()
    answers = [browser.sign_in(remember=True), browser.get(f"{AUTH}/account")]
    answers += [browser.get(f"{AUTH}/me"), browser.get("/wiki/private")]
    tokens = [browser.cookie(one).partition("=")[2][:43] for one in ("", "remember", "device")]
    for answer in answers:
        sent = [value for name, value in answer.headerlist if name != "Set-Cookie"]
        assert [token for token in tokens if token in "".join([answer.text, *sent])] == []
    assert site.browser().seen(f"/about?{browser.cookie()}")["user"] is None


@pytest.mark.parametrize("text", ["' OR '1'='1", "x'); DELETE FROM authmw_users; --", ":a %s ?"])
def test_sql_in_any_field_is_only_text(site, admin, text):
    site.users.add(text, PASSWORD, groups=[text])
    assert site.signed_in(text).seen()["user"]["groups"] == [text]
    site.browser().sign_in(f"mira{text}", status=401)
    found = admin.get(f"{AUTH}/admin/users", {"q": text}).html.select("tbody th a")
    assert [link.text for link in found] == [text]
    assert len(site.users.all()) == 3
