"""Every route of the panel, found in the router itself so that a new one cannot be missed."""

import pytest

from tests.support.site import PASSWORD, SAME_ORIGIN

ADD = {"action": "create", "group": "intruders"}


def routes(site, below):
    found = [
        (verb, "/wiki/auth" + path.replace("*", one))
        for path, handlers in site.auth._pipeline._router._routes.items()
        if path.startswith(below)
        for verb in handlers
        for one in (("2", "db") if "*" in path else ("",))
    ]
    assert len(found) >= 4
    return found


def send(browser, verb, url, headers=SAME_ORIGIN):
    return getattr(browser, verb.lower())(url, headers=headers, status="*")


def statuses(browser, routes, headers=SAME_ORIGIN):
    return {send(browser, verb, url, headers).status_int for verb, url in routes}


def test_guests_are_sent_to_sign_in(site):
    guest, every = site.browser(), routes(site, ("/admin", "/account"))
    for verb, url in every:
        answer = send(guest, verb, url)
        assert (answer.status_int, answer.location) == (302, f"/wiki/auth/login?next={url}")
    assert statuses(guest, every, {"Accept": "application/json"}) == {401}


def test_ordinary_users_get_403(site):
    assert statuses(site.signed_in(), routes(site, "/admin")) == {403}


def test_membership_of_admin_group_counts_from_the_next_request(site):
    mira = site.signed_in()
    site.users.add_to_group("mira", "wardens")
    mira.get("/wiki/auth/admin", status=200)
    site.users.remove_from_group("mira", "wardens")
    mira.get("/wiki/auth/admin", status=403)


def test_no_rule_opens_the_panel(make_site):
    site = make_site(public="/ /auth", bypass="/auth/admin")
    assert statuses(site.browser(), routes(site, "/admin")) == {302}


@pytest.mark.parametrize("how", ["aged", "remembered"])
def test_an_old_sign_in_shows_and_changes_nothing(site, clock, how):
    admin, every = site.signed_in("root", remember=True), routes(site, "/admin")
    clock.advance(minutes=15) if how == "aged" else admin.forget()
    for verb, url in every:
        answer = send(admin, verb, url)
        if verb == "GET":
            assert answer.location == f"/wiki/auth/login?next={url}&reauth=1"
        else:
            assert (answer.status_int, answer.html.h1.text) == (403, "Confirm it is you")


def test_a_form_sent_too_late_is_kept_without_its_secrets(site, admin, clock):
    clock.advance(minutes=15)
    fields = {**ADD, "password": PASSWORD, "secret.token": "hunter2-hunter2"}
    kept = admin.post("/wiki/auth/admin/groups", fields, headers=SAME_ORIGIN, status=403)
    kept.mustcontain(no=[PASSWORD, "hunter2"])
    form = kept.click("Confirm it is you").form
    form["password"] = PASSWORD
    form.submit().follow().mustcontain(no="intruders")
    kept.form.submit(status=303).follow().mustcontain("intruders")


def test_a_password_that_was_not_kept_is_asked_for_again(site, admin, clock):
    form = admin.get("/wiki/auth/admin/users/new").form
    form["username"], form["new_password"], form["repeat_password"] = "noor", PASSWORD, PASSWORD
    clock.advance(minutes=15)
    kept = form.submit(status=403)
    admin.sign_in("root")
    asked = kept.form.submit(status=400)
    asked.mustcontain("Type the password or secret again")
    assert site.users.find("noor") is None
    asked.form["new_password"] = asked.form["repeat_password"] = PASSWORD
    asked.form.submit(status=303)
    assert site.signed_in("noor").who() == "noor"


@pytest.mark.parametrize(
    "headers", [{}, {"Sec-Fetch-Site": "same-site"}, {"Origin": "http://other.test"}]
)
def test_forged_posts_are_refused(site, admin, headers):
    posts = [one for one in routes(site, ("/admin", "/account")) if one[0] == "POST"]
    assert statuses(admin, posts, headers) == {403}


@pytest.mark.parametrize(
    "text", ["", "\0", "\ud800", "-1", "9" * 5000, "é\n<b>", 7], ids=lambda text: ascii(text)[:12]
)
def test_odd_fields_never_break_a_page(site, admin, text):
    posted = set()
    for url in [url for verb, url in routes(site, ("/admin", "/account")) if verb == "GET"]:
        page = admin.get(url, status="*")
        for form in page.html("form") if page.content_type == "text/html" else ():
            odd = {field["name"]: text for field in form(attrs={"name": True})}
            asked = {name: str(text).encode(errors="surrogatepass") for name in odd}
            assert admin.get(url, asked, status="*").status_int < 500, url
            for action in form(attrs={"name": "action"}) or [{}]:
                fields = odd | {"action": action.get("value", "")}
                assert admin.post_json(url, fields, status="*").status_int < 500, (url, action)
                posted.add(url.removeprefix("/wiki/auth"))
            if admin.who() is None:
                admin.sign_in("root")
    assert posted >= {"/admin", "/admin/methods/db", "/admin/users/new", "/admin/audit"}
