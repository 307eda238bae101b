import pytest

from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


@pytest.fixture
def browsers(site):
    site.users.add("noor", PASSWORD)
    return [site.signed_in(name, remember=True) for name in ("mira", "mira", "noor")]


def test_revoking_a_user_ends_their_sessions_alone(cli, browsers):
    assert "Ended 2 sessions" in cli("session", "revoke", "mira").stdout
    assert [browser.who() for browser in browsers] == [None, None, "noor"]


def test_revoking_an_id_ends_that_device_alone(cli, listed, browsers):
    first, _ = listed("session", "list", "mira")
    cli("session", "revoke", "--id", first["session_id"])
    assert [browser.who() for browser in browsers] == [None, "mira", "noor"]


def test_revoking_all_ends_everything(cli, listed, browsers):
    cli("session", "revoke", "--all")
    assert [browser.who() for browser in browsers] == [None, None, None]
    assert listed("session", "list") == []


@pytest.mark.parametrize(
    ("arguments", "status"),
    [([], 2), (["mira", "--all"], 2), (["--id", 10**30], 2), (["--id", 2**40], 1), ([""], 1)],
)
def test_an_unclear_revocation_ends_nothing(cli, site, arguments, status):
    browser = site.signed_in()
    cli("session", "revoke", *arguments, status=status)
    assert browser.who() == "mira"


def test_the_json_listing_has_these_fields_and_no_others(listed, site):
    site.clock.now = 4_102_444_800
    site.signed_in(HTTP_USER_AGENT="Lynx")
    assert listed("session", "list") == [
        {
            "session_id": 1,
            "user_id": 2,
            "username": "mira",
            "method": "db",
            "origin": "login",
            "remembered": False,
            "created_at": "2100-01-01T00:00:00Z",
            "last_seen_at": "2100-01-01T00:00:00Z",
            "expires_at": "2100-01-01T01:00:00Z",
            "address": "192.0.2.1",
            "user_agent": "Lynx",
        }
    ]


def test_sessions_of_a_site_with_long_limits_are_listed_from_its_database_alone(listed, make_site):
    site = make_site(session_idle="7d", session_lifetime="30d")
    site.users.add("mira", PASSWORD)
    site.clock.advance(days=-9)
    site.signed_in(address="192.0.2.9")
    site.clock.advance(days=6)
    site.signed_in(address="192.0.2.3")
    assert [one["address"] for one in listed("session", "list")] == ["192.0.2.3"]


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_a_user_agent_cannot_send_escape_codes_to_the_terminal(cli, site, options):
    site.signed_in(HTTP_USER_AGENT="Lynx\x1b[2J\x07\x7f" + "\x9b\u202e".encode().decode("latin-1"))
    output = cli("session", "list", *options).stdout
    assert "Lynx" in output
    assert output.replace("\n", "").isprintable()
