"""What a request costs in SQL. The session's lookup bypasses SQLAlchemy, so ask the driver."""

import pytest
import sqlalchemy as sa

from authmw import Profile
from authmw.app.discovery import OPTIONAL
from tests.support.actions import BASE_URL, bearer, make_token, set_up_app
from tests.support.servers.proxies import basic
from tests.support.site import PASSWORD

pytestmark = [
    pytest.mark.every_database,
    pytest.mark.parametrize("database_kind", ["sqlite"]),  # no other driver reports them
]


@pytest.fixture
def statements():
    """The statements that SQLite has run. Ask for it before any site."""
    run = []

    def trace(connection, _record):
        connection.set_trace_callback(run.append)

    sa.event.listen(sa.Pool, "connect", trace)
    yield run
    sa.event.remove(sa.Pool, "connect", trace)


def cost(statements, browser, who, **options):
    statements.clear()
    assert browser.who(**options) == who
    return len(statements)


def test_a_signed_in_request_runs_one_statement(statements, site, clock):
    for group in ("staff", "ops"):
        site.users.add_to_group("mira", group)
    browser = site.signed_in(remember=True)
    for _ in range(3):
        assert cost(statements, browser, "mira") == 1
        clock.advance(20)


def test_an_unchanged_profile_from_validate_session_costs_nothing_more(statements, foo_site, foo):
    profile = Profile("Mira", " mira@example.test", ["staff", "ops", "ops", "Zoe\u0308"])
    foo.people["mira"] = foo.answers["validate_session"] = profile
    browser = foo_site.signed_in()
    foo_site.users.add_to_group("mira", "editors")
    assert cost(statements, browser, "Mira") == 1


def test_a_remembered_browser_is_back_to_one_statement_on_its_third_request(statements, site):
    browser = site.signed_in(remember=True)
    browser.forget()
    assert [cost(statements, browser, "mira") for _ in range(3)][-1] == 1


def test_a_guest_runs_no_statement_when_the_method_is_set_in_code(statements, foo_site, clock):
    clock.advance(hours=1)
    assert cost(statements, foo_site.browser(), None) == 0


def test_guests_poll_the_saved_settings_once_in_two_seconds(statements, site, clock):
    costs = []
    for _ in range(4):
        clock.advance(1)
        costs.append(cost(statements, site.browser(), None))
    assert costs == [0, 1, 0, 1]


def test_a_cookie_with_a_bad_signature_runs_none(statements, site):
    forged = {"Cookie": site.signed_in().cookie()[:-4] + "AAAA"}
    assert cost(statements, site.browser(), None, headers=forged) == 0


def test_with_every_feature_on_a_session_or_a_token_still_runs_one(statements, make_site, clock):
    settings = {"base_url": BASE_URL, "mailer": print, "require_mfa": "everyone"}
    site = make_site(features=OPTIONAL, metrics={"token": "a-token-for-this-test"}, **settings)
    site.users.add("mira", PASSWORD)
    set_up_app(browser := site.signed_in(), clock, "/mfa/totp/new")
    headers = bearer(make_token(browser))
    assert cost(statements, browser, "mira") == 1
    assert [cost(statements, site.browser(), "mira", headers=headers) for _ in range(2)][1] == 1


def test_a_repeated_request_by_http_basic_runs_one_statement(statements, site, make_site):
    site.users.add_to_group("mira", "staff")
    browser = make_site(features="basic", permission={"publish": "staff"}).browser()
    assert [cost(statements, browser, "mira", headers=[basic("mira")]) for _ in range(3)][1:] == [
        1,
        1,
    ]


def test_the_groups_are_read_only_when_the_account_has_changed(statements, site, make_site, clock):
    browser, other = site.signed_in(), make_site()

    def reads_groups():
        statements.clear()
        assert browser.who() == "mira"
        return ["authmw_memberships" in statement for statement in statements]

    assert [reads_groups() for _ in range(3)] == [[True], [False], [False]]
    other.users.add("noor", groups=["staff"])
    assert reads_groups() == [False]
    other.users.add_to_group("mira", "staff")
    assert [reads_groups() for _ in range(2)] == [[False, True], [False]]


def test_activity_in_another_process_costs_no_second_statement(statements, site, make_site, clock):
    browser, other = site.signed_in(), make_site()
    clock.advance(50)
    assert browser.who() == "mira"
    clock.advance(20)
    assert other.who(browser.cookie()) == "mira"
    assert cost(statements, browser, "mira") == 1
    assert "authmw_memberships" not in statements[0]
