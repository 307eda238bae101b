"""Under gunicorn: a greylisting mail server, restarts, metrics, and a database that starts late."""

import json
import shutil
import signal
import subprocess
from contextlib import ExitStack

import pytest
import requests

from tests.support.servers.process import eventually
from tests.support.servers.smtp import smtp_server
from tests.support.site import PASSWORD
from tests.system.faults.clients import Visitor, assert_told_to_retry, signed_in, statuses
from tests.system.faults.deployment import Gunicorn

MIRA, TOKEN = "mira@example.test", "a-token-for-these-tests"


def ask_for_reset(site):
    assert (
        Visitor()._ask(site, "POST", "/auth/reset", json.dumps({"email": MIRA}), {}).status == 303
    )


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("sqlite", {"preload": True}),
        ("postgresql", {"preload": False}),
        ("mariadb", {"preload": False, "gevent": True}),
        ("mariadb", {"preload": True, "gevent": True}),
    ],
    ids=str,
)
def test_greylisted_mail_arrives_once_after_every_worker_was_killed(new_store, kind, options):
    store = new_store(kind)
    with store.users() as users:
        users.add("mira", PASSWORD, MIRA)
    with smtp_server() as inbox:
        inbox.refusal = "451 4.7.1 Greylisted"
        settings = {"features": "reset", "base_url": "http://localhost", "smtp": inbox.settings}
        with Gunicorn(store.settings | settings, **options) as site:
            ask_for_reset(site)
            eventually(lambda: "answered: 451 4.7.1 Greylisted. It will be tried" in site.log)
            site._signal_group(signal.SIGKILL)
        inbox.refusal = None
        store.run("UPDATE authmw_outbox SET due_at = due_at - 60")
        with Gunicorn(store.settings | settings, **options) as site:
            if options["preload"] and options.get("gevent"):  # it waits for a first request
                assert Visitor().get(site, "/auth/health").status == 200
            link = inbox.link(MIRA, "new password")
            eventually(lambda: store.count("outbox") == 0)
            assert Visitor().get(site, link.removeprefix("http://localhost")).status == 200
            assert "Traceback" not in site.log
        assert inbox.accepted == 1


@pytest.mark.parametrize("kind", ["sqlite", "postgresql", "mariadb"])
def test_totals_are_right_under_several_workers_and_pass_promtool(new_store, missing, kind):
    promtool, store = shutil.which("promtool") or missing("promtool"), new_store(kind)
    [name] = store.add_people(1)
    settings = store.settings | {"features": "metrics", "metrics": {"token": TOKEN}}

    def scrape(worker):
        url, headers = (
            f"http://127.0.0.1:{worker.port}/auth/metrics",
            {"Authorization": f"Bearer {TOKEN}"},
        )
        return requests.get(url, headers=headers, timeout=20).text

    with Gunicorn(settings, preload=True) as site:
        for worker in site.workers * 10:
            signed_in(name, worker)
        site.renew_workers()
        for worker in site.workers * 10:
            signed_in(name, worker)
        [text] = {scrape(worker) for worker in site.workers}
    assert 'authmw_sign_ins_total{method="db",result="success"} 60\n' in text
    assert "authmw_sessions 60\n" in text
    checked = subprocess.run(
        [promtool, "check", "metrics"], input=text, capture_output=True, text=True, timeout=60
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")


def test_workers_that_start_before_their_database_recover(new_store, store, preload):
    store = new_store(store.engine.name.replace("mysql", "mariadb"))
    server = store.server.server
    with ExitStack() as stack:
        server.stop()
        try:
            settings = store.settings | {"start_without_database": True}
            site = stack.enter_context(Gunicorn(settings, preload=preload))
            assert statuses(Visitor(), site.workers, "/auth/health") == {503}
            assert_told_to_retry(Visitor().get(site))
        finally:
            server.start()
        assert statuses(Visitor(), site.workers, "/auth/health") == {200}
        [name] = store.add_people(1)
        assert statuses(signed_in(name, site), site.workers) == {200}
        assert site.log.count("Booting worker") == 3
        assert "Traceback" not in site.log
