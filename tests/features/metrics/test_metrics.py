import threading

import pytest

from authmw import ConfigError, Unavailable
from authmw.core.methods import probe
from authmw.features.metrics import method_status, totals
from tests.support.actions import AUTH, BASE_URL, bearer, operators_token
from tests.support.fakes import Directory, attempt, outage, sql, together
from tests.support.mail import ask, refuse_mail
from tests.support.servers.process import eventually
from tests.support.site import PASSWORD

TOKEN = "a-token-for-these-tests"
METRICS = f"{AUTH}/metrics"


@pytest.fixture
def make_site(make_site):
    usual = {"features": "metrics tokens", "metrics": {"token": TOKEN}}
    return lambda **settings: make_site(usual | settings)


def scrape(site):
    answer = site.browser().get(METRICS, headers=bearer(TOKEN))
    assert answer.headers["Content-Type"] == "text/plain; version=0.0.4; charset=utf-8"
    samples = (line.split() for line in answer.text.splitlines() if line[0] != "#")
    return {name.removeprefix("authmw_"): int(value) for name, value in samples}


def test_a_new_site_has_every_series_at_zero(site):
    assert scrape(site) == {
        'sign_ins_total{method="db",result="failure"}': 0,
        'sign_ins_total{method="db",result="success"}': 0,
        'sign_ins_total{method="db",result="unavailable"}': 0,
        'refusals_total{reason="forbidden"}': 0,
        'refusals_total{reason="invalid_token"}': 0,
        'refusals_total{reason="rate_limited"}': 0,
        "sessions": 0,
        "mail_waiting": 0,
        "mail_failed": 0,
        'method_down{method="db"}': 0,
    }


@pytest.mark.every_database
def test_each_worker_reports_what_all_have_counted(site, make_site):
    other = make_site()
    site.signed_in().get("/wiki/staff", status=403)
    other.signed_in()
    attempt(other, "nobody")
    for _ in range(12):
        attempt(site)
    other.browser().get("/wiki/", headers=bearer("authmw_junk"), status=401)
    expected = {
        'sign_ins_total{method="db",result="failure"}': 11,
        'sign_ins_total{method="db",result="success"}': 2,
        'refusals_total{reason="forbidden"}': 1,
        'refusals_total{reason="invalid_token"}': 1,
        'refusals_total{reason="rate_limited"}': 2,
        "sessions": 2,
    }
    for worker in (site, other, make_site()):
        assert {name: value for name, value in scrape(worker).items() if value} == expected


@pytest.mark.every_database
def test_a_flood_is_counted_exactly_with_few_writes(make_site, monkeypatch):
    monkeypatch.setattr(totals, "MAX_WRITES_PER_SECOND", 2)
    writes, add = [], totals.counters.add
    monkeypatch.setattr(totals.counters, "add", lambda *given: (writes.append(1), add(*given)))
    workers, reader = [make_site(), make_site()], make_site()

    def flood(site):
        for _ in range(100):
            site.browser().get("/wiki/", headers=bearer("authmw_junk"), status=401)

    together([lambda site=site: flood(site) for site in workers * 2])
    eventually(lambda: scrape(reader)['refusals_total{reason="invalid_token"}'] == 400)
    assert len(writes) < 200


def test_counts_outlast_an_outage_and_the_worker(site, make_site, database_url):
    with outage(database_url, "counters"):
        site.signed_in()
        site.browser().get(METRICS, headers=bearer(TOKEN), status=503)
    site.auth.close()
    sql(database_url, "DELETE FROM authmw_events")
    assert scrape(make_site())['sign_ins_total{method="db",result="success"}'] == 1


def test_only_live_sessions_count(site, make_site, clock):
    site.signed_in()
    clock.advance(minutes=30)
    site.signed_in()
    site.signed_in().sign_out()
    assert scrape(site)["sessions"] == 2
    assert scrape(make_site(session_idle="20m"))["sessions"] == 1
    clock.advance(minutes=31)
    assert scrape(site)["sessions"] == 1


def test_waiting_and_failed_mail(make_site, clock):
    site = make_site(features="metrics registration", base_url=BASE_URL, mailer=refuse_mail)
    for address in ("mira@example.test", "noor@example.test", "olek@example.test"):
        clock.advance(hours=13)
        ask(site.browser(), "/register", address)
        site.auth._services.mail.flush()
    figures = scrape(site)
    assert (figures["mail_waiting"], figures["mail_failed"]) == (2, 1)


def is_down(site):
    return scrape(site)['method_down{method="foo"}']


def test_a_method_is_down_while_its_check_fails(make_site, foo, monkeypatch):
    site = make_site(method=foo)
    assert (is_down(site), is_down(site), len(foo.called("init"))) == (0, 0, 1)
    foo.answers["init"] = "The directory does not answer."
    monkeypatch.setattr(probe, "RECHECK_SECONDS", 0)
    assert is_down(site)
    monkeypatch.undo()
    foo.answers["init"] = lambda: Warning("One of two servers does not answer.")
    assert not is_down(site)


def test_a_method_is_down_for_every_worker_until_a_sign_in_gets_an_answer(make_site, foo):
    site, other = make_site(method=foo), make_site(method=Directory())
    foo.answers["login"] = Unavailable("down")
    assert attempt(site) == 503
    assert is_down(other)
    assert scrape(other)['sign_ins_total{method="foo",result="unavailable"}'] == 1
    assert attempt(other) == 401
    assert not is_down(site)


def test_a_check_that_hangs_counts_as_down_and_is_not_started_twice(make_site, foo, monkeypatch):
    monkeypatch.setattr(method_status, "WAIT_SECONDS", 0.05)
    released = threading.Event()
    foo.answers["init"] = lambda: not released.wait(30)
    site = make_site(method=foo)
    assert (is_down(site), is_down(site), len(foo.called("init"))) == (1, 1, 1)
    released.set()
    eventually(lambda: not is_down(site))


def test_only_the_token_opens_it(site):
    site.users.promote("mira")
    wrong = ["", TOKEN[:-1], f"{TOKEN}x", "é", operators_token(site)]
    for headers in [{}, {"Authorization": f"Basic {TOKEN}"}, *map(bearer, wrong)]:
        answer = site.signed_in().get(f"{METRICS}?token={TOKEN}", headers=headers, status=401)
        assert answer.headers["WWW-Authenticate"].startswith("Bearer ")
        assert "authmw_" not in answer.text


def test_no_label_comes_from_a_visitor(site):
    attempt(site, 'x"} 1\nevil{a="')
    attempt(site, "")
    site.signed_in().get("/wiki/staff/mira", status=403)
    text = " ".join(scrape(site))
    assert not [word for word in ("mira", "evil", "192.0.2", "staff") if word in text]


@pytest.mark.parametrize("given", [{}, {"token": ""}, {"token": "two words"}])
def test_a_token_is_required(make_site, given):
    with pytest.raises(ConfigError, match=r"^metrics\.token: ") as raised:
        make_site(metrics=given)
    assert "two words" not in str(raised.value)


def test_a_short_token_is_warned_of(make_site, caplog):
    make_site(metrics={"token": "s3cret"})
    assert "metrics.token: it could be guessed" in caplog.text
    assert "s3cret" not in caplog.text


def test_while_it_is_off_there_is_no_route_and_the_setting_says_why(make_site):
    make_site(features="", metrics={}).browser().get(METRICS, headers=bearer(TOKEN), status=404)
    with pytest.raises(ConfigError, match="unless `features` names its feature"):
        make_site(features="")


def test_a_sites_own_method_keeps_the_name(make_site, tmp_path, monkeypatch):
    (tmp_path / "auth_metrics.py").write_text(
        "from authmw import LoginResult, Profile\n"
        "def login_metrics(username, password, config):\n"
        "    return LoginResult.success(Profile(config['token'] + config['team']))\n"
    )
    monkeypatch.setenv("AUTHMW_METRICS_TEAM", "ops")
    site = make_site(features="", method="metrics", plugin_dir=tmp_path, metrics={"token": "a "})
    assert site.signed_in("anyone", PASSWORD).who().endswith("ops")
