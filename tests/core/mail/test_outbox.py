"""Mail waits in the database, and is tried again until it arrives or is of no more use."""

import json
import smtplib
import threading
from contextlib import ExitStack

import pytest

from authmw import Unavailable
from authmw.base import background
from authmw.core.mail import outbox
from authmw.core.mail.message import Mail, unpacked
from authmw.store import outbox as stored
from tests.support.actions import AUTH, BASE_URL, Inbox, operators_token, press
from tests.support.fakes import attempt, count, outage, sql, together
from tests.support.mail import NEW_PASSWORD, ask, choose, command_line, is_expired, sent
from tests.support.servers.process import eventually
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

MIRA = "mira@example.test"
GREYLISTED = smtplib.SMTPRecipientsRefused({MIRA: (451, b"4.7.1 Greylisted")})
UNKNOWN = smtplib.SMTPRecipientsRefused({MIRA: (550, b"5.1.1 No such user")})


class Server(Inbox):
    """Refuses each message while it has an `error`. `tried` has the time of every attempt."""

    def __init__(self, clock):
        super().__init__()
        self.error, self.tried, self._clock = GREYLISTED, [], clock

    def __call__(self, message):
        self.tried.append(self._clock.now)
        if self.error:
            raise self.error
        super().__call__(message)


@pytest.fixture
def server(clock):
    return Server(clock)


@pytest.fixture
def site(make_site, server):
    site = make_site(mailer=server)
    site.inbox, server.flush = server, site.inbox.flush
    site.users.add("mira", PASSWORD, MIRA)
    return site


def wait(site, minutes):
    site.inbox.flush()
    for _ in range(minutes):
        site.clock.advance(60)
        site.inbox.flush()


def counts(site):
    return site.auth._services.mail.counts()


def resets_logged(database_url):
    return sql(database_url, "SELECT count(*) FROM authmw_events WHERE kind = 'reset_sent'")[0][0]


def test_a_greylisted_reset_arrives_with_a_link_that_lasts_its_full_hour(
    site, server, database_url
):
    ask(browser := site.browser(), "/reset", MIRA)
    wait(site, 5)
    assert (len(server.tried), counts(site), resets_logged(database_url)) == (3, (1, 0), 0)
    server.error = None
    wait(site, 2)
    link = server.link()
    assert (count(database_url, "outbox"), resets_logged(database_url)) == (0, 1)
    site.clock.advance(minutes=59)
    choose(browser.get(link))
    assert browser.who() == "mira"


def test_a_reset_is_tried_with_back_off_for_an_hour(site, server, clock, caplog):
    start = clock.now
    ask(site.browser(), "/reset", MIRA)
    wait(site, 80)
    assert [(one - start) // 60 for one in server.tried] == [0, 1, 3, 7, 15, 25, 35, 45, 55]
    assert counts(site) == (0, 1)
    assert caplog.messages[-1].endswith("It will not be tried again.")


def test_a_notice_is_tried_at_least_hourly_for_three_days(site, server, clock):
    site.users.set_password("mira", NEW_PASSWORD)
    for _ in range(75):
        site.inbox.flush()
        clock.advance(hours=1)
    assert (len(server.tried), counts(site)) == (72, (0, 1))


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (UNKNOWN, (0, 1)),
        (smtplib.SMTPDataError(554, b"Spam"), (0, 1)),
        (smtplib.SMTPDataError(452, b"Out of space"), (1, 0)),
        (smtplib.SMTPSenderRefused(530, b"Sign in first", "wiki@example.test"), (1, 0)),
        (smtplib.SMTPAuthenticationError(535, b"Wrong password"), (1, 0)),
        (ConnectionRefusedError(), (1, 0)),
    ],
    ids=repr,
)
def test_only_a_permanent_refusal_of_the_message_is_given_up(site, server, error, expected):
    server.error = error
    ask(site.browser(), "/reset", MIRA)
    wait(site, 1)
    assert (counts(site), len(server.tried)) == (expected, 1 + expected[0])


@pytest.mark.parametrize("route", ["/reset", "/register", "/account/email"])
def test_the_table_holds_no_link(site, server, database_url, route):
    browser = site.signed_in()
    ask(browser, route, MIRA if route == "/reset" else "noor@example.test")
    wait(site, 0)
    [row] = sql(database_url, "SELECT * FROM authmw_outbox")
    assert "token" not in str(row)
    assert BASE_URL not in str(row)


def test_a_refusal_that_quotes_the_link_is_stored_without_it(make_site, database_url):
    def mailer(message):
        raise smtplib.SMTPDataError(554, f"Blocked \0 東京 {message.get_content()}")

    ask((site := make_site(mailer=mailer)).browser(), "/register", MIRA)
    site.inbox.flush()
    [[error]] = sql(database_url, "SELECT error FROM authmw_outbox")
    assert "token=***" in error


CANCELLING = {
    "a new password": lambda users: users.set_password("mira", NEW_PASSWORD),
    "a new e-mail address": lambda users: users.edit("mira", email="new@example.test"),
    "deactivating": lambda users: (users.deactivate("mira"), users.activate("mira")),
    "ending all sessions": lambda users: users.end_sessions("mira"),
    "deleting": lambda users: users.delete("mira"),
}


@pytest.mark.parametrize("change", CANCELLING)
@pytest.mark.parametrize("route", ["/reset", "/account/email"])
def test_what_cancels_a_link_cancels_it_while_it_waits(site, server, database_url, change, route):
    ask(site.signed_in(), route, MIRA if route == "/reset" else "thief@example.test")
    wait(site, 0)
    CANCELLING[change](site.users)
    server.error = None
    wait(site, 2)
    assert [one for one in server.take() if "token=" in one.get_content()] == []
    assert count(database_url, "outbox") == 0


def test_asking_again_replaces_the_waiting_message(site, server):
    browser = site.signed_in()
    for address in ("mistyped@example.test", "new@example.test"):
        ask(browser, "/account/email", address)
        ask(site.browser(), "/reset", MIRA)
        wait(site, 0)
    server.error = None
    wait(site, 2)
    assert sorted(to for to, _ in sent(site)) == [MIRA, "new@example.test"]


def test_a_new_process_sends_what_waits_without_being_asked(site, make_site, clock, monkeypatch):
    monkeypatch.setattr(background, "SOON_SECONDS", 0.01)
    ask(site.browser(HTTP_ACCEPT_LANGUAGE="de"), "/reset", MIRA)
    site.auth.close()
    clock.advance(60)
    inbox = make_site().inbox
    [message] = eventually(lambda: inbox._messages)
    assert "Passwort" in message["Subject"]


def test_a_request_survives_a_process_that_never_looked_at_it(site, make_site, monkeypatch):
    monkeypatch.setattr(site.auth._services.mail._task, "wake", lambda: None)
    ask(site.browser(), "/reset", MIRA)
    ask(site.browser(), "/reset", "nobody@example.test")
    other = make_site()
    assert [to for to, _ in sent(other)] == [MIRA]
    assert counts(other) == (0, 0)


def test_an_idle_worker_finds_mail_that_a_command_left(
    make_site, tmp_path, database_url, monkeypatch
):
    monkeypatch.setattr(outbox, "IDLE_POLL_SECONDS", 0.05)
    site = make_site()
    site.users.add("mira", PASSWORD, MIRA)
    run = command_line(tmp_path, database_url, mailer="tests.support.mail:refuse_mail")
    assert "tried again in 1 min" in run("user", "invite", "mira", status=1)
    sql(
        database_url,
        "UPDATE authmw_outbox SET due_at = :now, useful_until = :now + 60",
        now=site.clock.now,
    )
    assert eventually(lambda: site.inbox._messages)[0]["To"] == MIRA


def test_a_command_that_sends_nothing_leaves_the_outbox_alone(site, tmp_path, database_url):
    ask(site.browser(), "/reset", MIRA)
    site.auth.close()
    sql(database_url, "UPDATE authmw_outbox SET due_at = 0")
    assert "token=" not in command_line(tmp_path, database_url)("user", "list")
    assert count(database_url, "outbox") == 1


def test_of_several_workers_one_sends_each_message(site, make_site, clock):
    for number in range(12):
        ask(site.browser(f"192.0.2.{number}"), "/register", f"user{number}@example.test")
    site.auth.close()
    workers = [make_site() for _ in range(4)]
    clock.advance(60)
    together([worker.inbox.flush for worker in workers])
    received = [to for worker in workers for to, _ in sent(worker)]
    assert sorted(received) == sorted(f"user{number}@example.test" for number in range(12))


def test_of_two_that_read_the_same_row_one_can_claim_it(site):
    site.users.set_password("mira", NEW_PASSWORD)
    site.auth.close()
    services = site.auth._services
    row = services.mail._next_waiting()[0]
    assert [bool(services.database.write(stored.claim, row, 0)) for _ in range(2)] == [True, False]


@pytest.fixture
def hanging(make_site):
    """A site whose mailer has begun to send a reset, and goes on once `released` is set."""
    started, released = threading.Event(), threading.Event()
    site = make_site(mailer=lambda _: (started.set(), released.wait(30)))
    site.users.add("mira", PASSWORD, MIRA)
    site.released = released
    site.begin = lambda: (ask(site.browser(), "/reset", MIRA), started.wait(30))
    yield site
    released.set()


def test_mail_of_a_worker_that_died_while_sending_goes_out_in_three_minutes(hanging, make_site):
    hanging.begin()
    other = make_site()
    other.clock.advance(outbox.CLAIM_SECONDS - 1)
    assert sent(other) == []
    other.clock.advance(1)
    assert [to for to, _ in sent(other)] == [MIRA]


def test_a_slow_mailer_keeps_its_message(hanging, make_site, database_url, clock, monkeypatch):
    monkeypatch.setattr(outbox, "RENEW_SECONDS", 0.01)
    hanging.begin()
    clock.advance(minutes=10)
    eventually(lambda: sql(database_url, "SELECT due_at FROM authmw_outbox")[0][0] > clock.now)
    assert sent(make_site()) == []


def test_a_mailer_that_hangs_holds_up_no_request(hanging):
    hanging.begin()
    ask(hanging.browser(), "/register", "noor@example.test")
    assert attempt(hanging, password=PASSWORD) == 200


def test_a_flood_of_sign_ups_pushes_out_only_its_own_kind_and_failed_ones_first(
    site, server, monkeypatch, caplog
):
    monkeypatch.setattr(outbox, "MAX_OF_A_KIND", 3)
    ask(site.browser(), "/reset", MIRA)
    for name in "abcde":
        wait(site, 0)
        server.error = UNKNOWN if name == "c" else GREYLISTED
        ask(site.browser(), "/register", f"{name}@example.test")
    wait(site, 0)
    server.error = None
    wait(site, 1)
    assert sorted(to[0] for to, _ in sent(site)) == ["b", "d", "e", "m"]
    assert "3 e-mails of the kind REGISTRATION, so the oldest was dropped" in caplog.text


def test_the_same_notice_waits_only_once(site, server):
    for address in ("a@example.test", MIRA, "b@example.test"):
        operators_token(site)
        operators_token(site)
        site.users.edit("mira", email=address)
    wait(site, 0)
    server.error = None
    wait(site, 1)
    told = [(to, "API token" in subject) for to, subject in sent(site)]
    assert sorted(told) == [
        ("a@example.test", False),
        ("a@example.test", True),
        (MIRA, False),
        (MIRA, False),
        (MIRA, True),
    ]


@pytest.mark.parametrize("is_taken", [True, False])
@pytest.mark.parametrize("is_waiting", [True, False])
def test_asking_for_any_new_address_cancels_the_earlier_link(site, server, is_taken, is_waiting):
    if is_taken:
        site.users.add("noor", email="noor@example.test")
    server.error = GREYLISTED if is_waiting else None
    ask(browser := site.signed_in(), "/account/email", "own@example.test")
    link = wait(site, 0) if is_waiting else server.link()
    server.error = None
    ask(browser, "/account/email", "noor@example.test")
    wait(site, 1)
    assert [to for to, _ in sent(site)] == ["noor@example.test"]
    assert is_waiting or is_expired(browser, link)


def test_an_outage_just_after_sending_does_not_send_it_twice(make_site, database_url, clock):
    tried, stack = [], ExitStack()

    def mailer(message):
        tried.append(message)
        stack.enter_context(outage(database_url, "outbox"))

    site = make_site(mailer=mailer)
    with stack:
        ask(site.browser(), "/register", MIRA)
        site.inbox.flush()
    wait(site, 5)
    assert (len(tried), count(database_url, "outbox")) == (1, 0)


def test_another_site_on_the_database_does_not_send_it(site, make_site, clock):
    ask(site.browser(), "/reset", MIRA)
    site.auth.close()
    clock.advance(60)
    assert sent(make_site(base_url="https://other.example.test")) == []
    assert len(sent(make_site())) == 1


def test_an_outage_of_the_database_delays_mail_and_loses_none(site, server, database_url, caplog):
    ask(site.browser(), "/reset", MIRA)
    wait(site, 0)
    server.error = None
    with outage(database_url, "outbox"):
        wait(site, 2)
        ask(site.browser(), "/reset", MIRA, 503)
    assert "The outbox could not be read" in caplog.text
    assert len(sent(site)) == 1


def test_a_clock_that_was_fast_does_not_hold_mail_back(site, server, clock):
    clock.advance(days=30)
    site.users.set_password("mira", NEW_PASSWORD)
    wait(site, 0)
    clock.advance(days=-30)
    server.error = None
    assert len(sent(site)) == 1


def test_a_greylisted_invitation_is_reported_and_then_arrives(site, server):
    with pytest.raises(Unavailable, match=r"Greylisted.*It will be tried again in 1 min"):
        site.users.invite(site.users.add("noor", email="noor@example.test"))
    server.error = None
    wait(site, 1)
    choose((browser := site.browser()).get(server.link()))
    assert browser.who() == "noor"


def test_the_panel_shows_what_waits_and_what_failed(site, server, clock, database_url):
    site.users.add("root", PASSWORD, admin=True)
    admin = site.signed_in("root")
    admin.get(f"{AUTH}/admin/mail").mustcontain("No e-mail is waiting")
    ask(site.browser(), "/reset", MIRA)
    wait(site, 0)
    server.error = smtplib.SMTPDataError(554, b"<b>Spam</b>")
    ask(site.browser(), "/register", "noor@example.test")
    wait(site, 0)
    page = admin.get(f"{AUTH}/admin/users").click("Outbox")
    failed, waiting = (" ".join(row.stripped_strings) for row in page.html.select("tbody tr"))
    for words in ("noor@example.test", "Create your account", "Failed", "554", "<b>Spam</b>"):
        assert words in failed
    for words in (
        MIRA,
        "Choose a new password",
        "Waiting",
        "Attempts: 1",
        "Next attempt:",
        "Greylisted",
    ):
        assert words in waiting
    removed = press(page, "remove").follow()
    removed.mustcontain("has been removed", no="noor@example.test")
    page.click(MIRA).mustcontain("Greylisted")
    site.signed_in().get(f"{AUTH}/admin/mail", status=403)

    clock.advance(hours=2)
    assert counts(site) == (0, 1)
    clock.advance(days=7)
    site.signed_in()
    assert count(database_url, "outbox") == 0


def test_an_administrator_tries_a_failed_invitation_again(site, server, tmp_path, database_url):
    site.users.add("root", PASSWORD, admin=True)
    server.error = UNKNOWN
    with pytest.raises(Unavailable, match="will not be tried again"):
        site.users.invite("mira")
    assert "0 waiting, 1 failed" in command_line(tmp_path, database_url)("check")
    page = site.signed_in("root").get(f"{AUTH}/admin/mail")
    page.mustcontain("Invitation")
    server.error = None
    press(page, "retry").follow().mustcontain("is being tried again")
    choose(site.browser().get(server.link()))


def test_the_panel_hides_a_cancelled_link_and_lists_an_unreadable_row(site, database_url):
    site.users.add("root", PASSWORD, admin=True)
    ask(site.browser(), "/reset", MIRA)
    wait(site, 0)
    site.users.end_sessions("mira")
    admin = site.signed_in("root")
    admin.get(f"{AUTH}/admin/mail").mustcontain("No e-mail is waiting")
    sql(database_url, "UPDATE authmw_outbox SET data = '{}'")
    admin.get(f"{AUTH}/admin/mail").mustcontain("Choose a new password", "Remove")


def test_a_site_without_mail_has_no_outbox_page_and_no_thread(make_site):
    site = make_site(features="", mailer=None)
    site.users.add("root", PASSWORD, admin=True)
    site.signed_in("root").get(f"{AUTH}/admin/mail", status=404)
    assert not site.auth._services.mail._task.is_running


def test_a_stored_message_reads_back():
    """A later release must read the rows that this one has written."""
    mail = {"kind": "RESET", "to": MIRA, "values": {"username": "mira"}, "language": "de"}
    mail |= {"about": [2, 0, MIRA], "route": "/reset", "purpose": "password", "seconds": 3600}
    actor = {"name": "", "address": "192.0.2.1", "in_panel": False, "language": "de"}
    read, by = unpacked(
        json.dumps({"mail": mail | {"event": "reset_sent", "later": 1}, "actor": actor})
    )
    assert read == Mail(**mail | {"about": (2, 0, MIRA), "event": "reset_sent"})
    assert (read.about.user_email, by.address) == (MIRA, "192.0.2.1")
