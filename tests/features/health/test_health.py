import pytest

from authmw.features.health import page
from tests.support.actions import AUTH
from tests.support.fakes import count, outage, sql

HEALTH = f"{AUTH}/health"


def answer(site, **options):
    response = site.browser().get(HEALTH, status=[200, 503], **options)
    assert "Set-Cookie" not in response.headers
    assert "no-store" in response.headers["Cache-Control"]
    return response.status_int, response.text


@pytest.mark.every_database
def test_it_follows_the_database_and_says_nothing_else(make_site, database_url, caplog):
    site = make_site(require_login="/", site_name="Secret project")
    assert answer(site) == (200, "ok\n")
    with outage(database_url, "saved_settings"):
        for accept in ("text/html", "application/json"):
            assert answer(site, headers={"Accept": accept}) == (503, "unavailable\n")
    assert "The health check failed. The database at" in caplog.text
    assert answer(site) == (200, "ok\n")
    assert site.browser().head(HEALTH).status_int == 200
    assert count(database_url, "events") == count(database_url, "sessions") == 0


@pytest.mark.every_database
def test_a_database_that_refuses_writes_is_unhealthy(make_site, database_url, monkeypatch):
    site = make_site()
    assert answer(site)[0] == 200
    with outage(database_url, "sessions"):
        assert answer(site)[0] == 200  # the write is not tried every time
        monkeypatch.setattr(page, "WRITE_CHECK_SECONDS", 0)
        assert answer(site)[0] == 503
        monkeypatch.undo()
        assert answer(site)[0] == 503
    assert answer(site)[0] == 200


@pytest.mark.parametrize("kind", ["postgresql", "mariadb"])
def test_a_read_only_server_is_unhealthy(make_site, request, kind):
    server = request.getfixturevalue(kind)
    url = server.new_database()
    site = make_site(database_url=url, secret="a secret that is for this test alone")
    if kind == "postgresql":
        name = url.rpartition("/")[2]
        server.run(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        assert answer(site)[0] == 503
    else:
        with server.global_settings(tx_read_only=1):
            assert answer(site)[0] == 503


def test_a_lock_that_a_sign_in_would_give_up_on_is_unhealthy(make_site, locked):
    site = make_site()
    with locked():
        assert answer(site)[0] == 503
    assert answer(site)[0] == 200


@pytest.mark.parametrize(("methods", "status"), [("gone", 503), ("gone db", 200)])
def test_at_least_one_method_must_load(make_site, database_url, methods, status):
    site, document = make_site(), f'{{"method": "{methods}"}}'
    sql(database_url, "UPDATE authmw_saved_settings SET version = 1, document = :it", it=document)
    assert answer(site)[0] == status


def test_it_calls_no_plugin(make_site, foo):
    site = make_site(method=foo)
    assert (answer(site)[0], foo.calls) == (200, [])
