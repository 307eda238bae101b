import logging

import pytest

from tests.support.actions import AUTH, bearer, error, make_token, press, submit
from tests.support.fakes import count, outage, sql
from tests.support.site import PASSWORD, SAME_ORIGIN, echo


@pytest.fixture
def token(site):
    return make_token(site.signed_in())


def status_by(site, token, path="/wiki/private"):
    return site.browser().get(path, headers=bearer(token), status="*").status_int


def test_a_token_gives_the_same_user_and_no_cookie(site, token):
    site.users.add_to_group("mira", "staff")
    answer = site.browser().get("/wiki/private", headers=bearer(token))
    assert answer.json == site.signed_in().seen() | {"method": "token", "csrf_token": ""}
    assert "Set-Cookie" not in answer.headers
    assert site.browser().get(f"{AUTH}/me", headers=bearer(token)).json["username"] == "mira"
    proxied = site.browser().get(f"{AUTH}/verify", headers=bearer(token))
    assert proxied.headers["X-Remote-User"] == "mira"


def test_access_rules_hold_for_a_token(site, token, make_site):
    assert status_by(make_site(require_group={"staff": "/staff"}), token, "/wiki/staff") == 403


def test_a_token_is_shown_once_and_stored_nowhere(site, database_url, caplog):
    caplog.set_level(logging.DEBUG)
    token = make_token(browser := site.signed_in())
    assert (status_by(site, token), status_by(site, token[:-1])) == (200, 401)
    tables = [sql(database_url, f"SELECT * FROM authmw_{one}") for one in ("tokens", "events")]
    seen = f"{tables}{caplog.text}{browser.get(f'{AUTH}/account/tokens').text}"
    assert token.startswith("authmw_")
    assert token[7:-1] not in seen + str(site.inbox.take()[0])


@pytest.mark.parametrize("route", ["/account", "/account/tokens", "/account/password", "/admin"])
def test_a_token_cannot_reach_the_account_page_or_the_panel(site, token, route):
    site.users.promote("mira")
    for browser in (site.browser(), site.signed_in()):
        browser.get(AUTH + route, headers=bearer(token), status=403)
        browser.post_json(AUTH + route, {"action": "add"}, headers=bearer(token), status=403)


def test_a_token_is_never_a_recent_sign_in(site, token, make_site):
    def sensitive(environ, start_response):
        assert not environ["authmw.auth"].is_fresh
        return environ["authmw.auth"].reauthenticate(environ, start_response)

    assert status_by(make_site(app=sensitive), token) == 403


@pytest.mark.parametrize("text", ["authmw_", "authmw_" + "a" * 43, "authmw_\xe9\xff", "authmw_ x"])
@pytest.mark.parametrize("path", ["/wiki/about", f"{AUTH}/me"])
def test_an_invalid_authmw_token_gets_401_and_never_the_cookies_user(site, text, path):
    answer = site.signed_in().get(path, headers=bearer(text), status=401)
    assert answer.headers.getall("WWW-Authenticate") == [
        'Bearer realm="authmw", error="invalid_token"'
    ]
    assert answer.json["error_msg"] == "BAD_TOKEN" != answer.json["message"]


@pytest.mark.parametrize(
    ("features", "header", "is_ours"),
    [
        ("tokens", "Bearer {}", True),
        ("tokens", "bEARER   {} ", True),
        ("tokens", "Bearer theirs.{}", False),
        ("tokens", "Basic {}", False),
        ("tokens", "{}", False),
        ("", "Bearer {}", False),
    ],
)
def test_any_other_header_is_left_for_the_application(
    site, token, make_site, features, header, is_ours
):
    seen = []

    def app(environ, start_response):
        seen.append(environ.get("HTTP_AUTHORIZATION"))
        return echo(environ, start_response)

    headers = {"Authorization": header.format(token)}
    who = make_site(app=app, features=features).browser().who(headers=headers)
    assert (who, *seen) == (("mira", None) if is_ours else (None, headers["Authorization"]))


@pytest.mark.parametrize(
    ("features", "own", "sent"),
    [
        ("tokens", None, "Cookie, Authorization"),
        ("tokens", "Accept, authorization", "Accept, authorization, Cookie"),
        ("tokens", "*", "*"),
        ("totp", None, "Cookie"),
    ],
)
def test_caches_learn_that_the_header_matters(make_site, features, own, sent):
    def app(environ, start_response):
        start_response(
            "200 OK", [("Content-Type", "text/plain"), *([("Vary", own)] if own else [])]
        )
        return [b""]

    assert make_site(app=app, features=features).browser().get("/wiki/").headers["Vary"] == sent


def test_a_token_expires_and_a_shorter_limit_holds_at_once(
    site, token, make_site, clock, database_url
):
    clock.advance(days=7)
    assert status_by(make_site(tokens={"max_lifetime": "7d"}), token) == 401
    clock.advance(-1, days=23)
    assert status_by(site, token) == 200
    clock.advance(1)
    assert status_by(site, token) == 401
    site.signed_in()
    assert count(database_url, "tokens") == 0


def test_the_last_use_is_shown_and_written_once_a_minute(site, token, clock):
    def shown_after_use(address):
        site.browser(address).get("/wiki/private", headers=bearer(token))
        return owner.get(f"{AUTH}/account/tokens").html.find("td", {"data-label": "Last used"}).text

    owner = site.signed_in()
    owner.get(f"{AUTH}/account/tokens").mustcontain("Never")
    assert shown_after_use("198.51.100.1").endswith("08:00 UTC 198.51.100.1")
    clock.advance(59)
    assert shown_after_use("198.51.100.2").endswith("08:00 UTC 198.51.100.1")
    clock.advance(1)
    assert shown_after_use("198.51.100.2").endswith("08:01 UTC 198.51.100.2")


def test_its_owner_or_an_administrator_revokes_a_token_and_nobody_else(site):
    mira = site.signed_in()
    first, second = make_token(mira), make_token(mira)
    site.users.add("root", PASSWORD, admin=True)
    root, page = site.signed_in("root"), mira.get(f"{AUTH}/account/tokens")
    fields = {"action": "revoke_token", "token": page.forms[0]["token"].value}
    root.post(f"{AUTH}/account/tokens", fields, SAME_ORIGIN, status=404)
    assert status_by(site, first) == 200
    press(page, "revoke_token")
    assert (status_by(site, first), status_by(site, second)) == (401, 200)
    press(root.get(f"{AUTH}/admin/users/{site.users.find('mira').user_id}"), "revoke_token")
    assert status_by(site, second) == 401


@pytest.mark.parametrize(
    "end",
    [
        lambda site: site.users.set_password("mira", "seven quiet harbour lamps"),
        lambda site: (site.users.deactivate("mira"), site.users.activate("mira")),
        lambda site: (site.users.delete("mira"), site.users.add("mira")),
        lambda site: site.users.end_sessions("mira"),
        lambda site: site.users.link("mira", "db"),
        lambda site: site.auth._services.revocation.revoke_all(),
    ],
    ids=["new password", "deactivated", "deleted", "revoked", "linked", "everyone revoked"],
)
def test_what_ends_all_sessions_ends_tokens(site, token, end):
    end(site)
    assert status_by(site, token) == 401


def test_signing_out_does_not_end_tokens(site):
    token = make_token(browser := site.signed_in())
    browser.sign_out()
    assert status_by(site, token) == 200


def test_an_account_made_inactive_directly_in_the_database_is_refused(site, token, database_url):
    sql(database_url, "UPDATE authmw_users SET active = :no", no=False)
    assert status_by(site, token) == 401


def test_a_database_outage_is_503(site, token, database_url):
    with outage(database_url, "tokens"):
        assert status_by(site, token) == 503


@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("", "30"),
        ("a\x1b[2J", "30"),
        ("x" * 256, "30"),
        *(("a", days) for days in ("0", "366", "-1", "nan", "1e3", "")),
    ],
)
def test_bad_input_makes_no_token(site, name, days, database_url):
    page = submit(site.signed_in().get(f"{AUTH}/account/tokens"), 400, days=days, name=name)
    assert ("A name" if days == "30" else "365 days at most") in error(page)
    assert count(database_url, "tokens") == 0


def test_making_a_token_needs_a_recent_sign_in(site, clock, database_url):
    page = site.signed_in().get(f"{AUTH}/account/tokens")
    clock.advance(minutes=15)
    assert "reauth" in submit(page, 302, days="1", name="late").location
    assert count(database_url, "tokens") == 0


def test_an_account_has_at_most_twenty_tokens(site):
    browser = site.signed_in()
    assert len({make_token(browser) for _ in range(20)}) == 20
    assert "at most 20" in error(
        submit(browser.get(f"{AUTH}/account/tokens"), 400, days="1", name="a")
    )
