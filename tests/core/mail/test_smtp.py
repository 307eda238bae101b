import asyncio
import re
import socket
import ssl
from contextlib import ExitStack
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.actions import AUTH, BASE_URL
from tests.support.fakes import count
from tests.support.mail import ask, command_line, is_expired
from tests.support.servers.process import LOOPBACK, START_SECONDS, free_port
from tests.support.servers.slapd import certify

NOOR, SECRET = "noor@example.test", "the mail server's password"

pytestmark = [
    pytest.mark.system,
    pytest.mark.filterwarnings("ignore:Session.login_data is deprecated"),
    pytest.mark.filterwarnings("ignore:unclosed:ResourceWarning:asyncio"),
]


class Server:
    def __init__(self):
        self.port = free_port()
        self.envelopes, self.logins = [], []

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("unknown@"):
            return "550 No such user"
        if address.startswith("new@"):
            return "451-4.7.1 Greylisted\r\n451 Come back later"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.envelopes.append(envelope)
        if envelope.rcpt_tos[0].startswith("slow@"):
            await asyncio.sleep(1.5)
        return "250 Queued as 4F2A"

    def authenticate(self, server, session, envelope, mechanism, given):
        self.logins.append(given.login.decode())
        if given.password.decode() == SECRET:
            return AuthResult(success=True)
        return AuthResult(success=False, handled=False, message=f"535 No {given.password.decode()}")


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return certify(tmp_path_factory.mktemp("smtp"), LOOPBACK)


@pytest.fixture(scope="module")
def running(certificates):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificates.certificate, certificates.key)
    # aiosmtpd counts only STARTTLS as TLS. The plain one would take a password in the clear.
    options = {
        "starttls": {"tls_context": tls, "require_starttls": True, "auth_required": True},
        "tls": {"ssl_context": tls, "auth_require_tls": False},
        "none": {"auth_require_tls": False},
    }
    servers = {}
    with ExitStack() as stack:
        for security, own in options.items():
            server = servers[security] = Server()
            controller = Controller(
                server,
                LOOPBACK,
                server.port,
                server_hostname="localhost",
                ready_timeout=START_SECONDS,
                authenticator=server.authenticate,
                **own,
            )
            controller.start()
            stack.callback(controller.stop)
        yield servers


@pytest.fixture
def servers(running, monkeypatch):
    monkeypatch.setattr(socket, "getfqdn", lambda: "client.example.test")  # it would ask DNS
    for server in running.values():
        server.envelopes.clear()
        server.logins.clear()
    return running


@pytest.fixture
def smtp(servers, certificates):
    def settings(kind, **changes):
        usual = {"host": LOOPBACK, "port": servers[kind].port, "security": kind}
        trust = {"username": "wiki", "password": SECRET, "ca_file": certificates.authority}
        return {f"smtp.{key}": value for key, value in (usual | trust | changes).items()}

    return settings


@pytest.fixture
def send(make_site, caplog):
    """Have a site send one message, and return the errors that it logged."""

    def through(settings, to=NOOR):
        site = make_site({"mailer": None, **settings})
        ask(site.browser(), "/register", to)
        site.auth.close()
        errors = (
            one for one in caplog.records if one.name == "authmw" and one.levelname == "ERROR"
        )
        return "\n".join(record.getMessage() for record in errors)

    return through


@pytest.mark.parametrize("kind", ["starttls", "tls", "none"])
def test_a_message_arrives(servers, smtp, send, kind):
    assert send(smtp(kind)) == ""
    [envelope] = servers[kind].envelopes
    assert (envelope.mail_from, envelope.rcpt_tos) == ("no-reply@localhost", [NOOR])
    assert f"\r\n{BASE_URL}/auth/register?token=".encode() in envelope.content
    assert servers[kind].logins == ["wiki"]


def test_an_address_and_a_text_beyond_ascii_arrive(servers, smtp, send):
    assert send({**smtp("starttls"), "site_name": "Müller"}, "zoë@exämple.test") == ""
    [envelope] = servers["starttls"].envelopes
    assert envelope.rcpt_tos == ["zoë@xn--exmple-cua.test"]
    assert "Müller" in message_from_bytes(envelope.content, policy=policy.default).get_content()


def test_a_domain_beyond_ascii_needs_nothing_of_the_server(servers, smtp, send):
    assert send(smtp("starttls"), "ines@straße.test") == ""
    [envelope] = servers["starttls"].envelopes
    assert (envelope.rcpt_tos, envelope.smtp_utf8) == (["ines@xn--strae-oqa.test"], False)
    assert b"\r\nTo: ines@xn--strae-oqa.test\r\n" in envelope.content


@pytest.mark.parametrize(
    ("kind", "changes", "reason"),
    [
        ("starttls", {"ca_file": None}, "certificate verify failed"),
        ("tls", {"ca_file": None}, "certificate verify failed"),
        ("starttls", {"host": "localhost"}, "Hostname mismatch"),
        ("tls", {"host": "localhost"}, "Hostname mismatch"),
        ("none", {"security": None}, "STARTTLS extension not supported"),
        ("none", {"security": "tls"}, "SSLError"),
    ],
)
def test_a_server_that_cannot_prove_itself_gets_nothing(servers, smtp, send, kind, changes, reason):
    assert reason in send(smtp(kind, **changes))
    assert (servers[kind].logins, servers[kind].envelopes) == ([], [])


def test_a_refused_password_is_not_logged(smtp, send):
    errors = send(smtp("starttls", password="a mistyped password"))
    assert "refused smtp.username and smtp.password" in errors
    assert "mistyped" not in errors


def test_a_refused_recipient_is_logged(smtp, send):
    assert "No such user" in send(smtp("starttls"), "unknown@example.test")


@pytest.mark.parametrize(("listens", "reason"), [(False, "refused"), (True, "timed out")])
def test_a_server_that_is_down_or_silent_is_given_up(smtp, send, listens, reason):
    with socket.socket() as held:
        held.bind((LOOPBACK, 0))
        if listens:
            held.listen()
        assert reason in send(smtp("starttls", port=held.getsockname()[1], timeout="0.2s"))


def test_check_tries_the_server_and_sends_nothing(site, servers, smtp, tmp_path, database_url):
    def check(status, **changes):
        run = command_line(tmp_path, database_url, mailer=None, **smtp("starttls", **changes))
        return run("check", status=status)

    assert "problem:" not in check(0)
    assert (servers["starttls"].logins, servers["starttls"].envelopes) == (["wiki"], [])
    assert "certificate verify failed" in check(1, ca_file=None)
    assert "smtp.ca_file: cannot read" in check(1, ca_file=__file__)
    refused = check(1, password="a mistyped password")
    assert ("Fix the smtp.* settings" in refused, "mistyped" in refused) == (True, False)


@pytest.mark.parametrize(
    ("address", "status", "answer", "outlook"),
    [
        (NOOR, 0, "250 Queued as 4F2A", f"Sent a test message to {NOOR}."),
        ("new@example.test", 1, "451 4.7.1 Greylisted Come back later", "would wait in the outbox"),
        ("unknown@example.test", 1, "550 No such user", "would be given up"),
    ],
)
def test_mail_test_reports_the_servers_answer(
    servers, smtp, tmp_path, address, status, answer, outlook
):
    run = command_line(tmp_path, f"sqlite:///{tmp_path}/none.db", mailer=None, **smtp("starttls"))
    output = run("mail", "test", address, status=status)
    assert f"answered: {answer}\n" in output
    assert outlook in output
    assert len(servers["starttls"].envelopes) == 1 - status
    assert not (tmp_path / "none.db").exists()


def test_a_greylisted_attempt_leaves_no_link_behind(smtp, send, database_url):
    assert "451 4.7.1 Greylisted" in send(smtp("none"), "new@example.test")
    assert (count(database_url, "outbox"), count(database_url, "tickets")) == (1, 0)


def test_a_server_may_take_long_over_the_message_itself(servers, smtp, send):
    assert send(smtp("none", timeout="1s"), "slow@example.test") == ""
    assert len(servers["none"].envelopes) == 1


def test_a_message_that_is_never_confirmed_is_sent_twice_at_most_and_its_links_work(
    servers, smtp, make_site, clock, monkeypatch
):
    monkeypatch.setattr("authmw.core.mail.smtp.FINAL_REPLY_SECONDS", 0)
    site = make_site({"mailer": None, **smtp("none", timeout="1s")})
    ask(site.browser(), "/register", "slow@example.test")
    for _ in range(4):
        site.inbox.flush()
        clock.advance(minutes=10)
    tokens = [re.search(rb"token=(\S+)", one.content)[1] for one in servers["none"].envelopes]
    expired = [
        is_expired(site.browser(), f"{AUTH}/register?token={one.decode()}") for one in tokens
    ]
    assert expired == [False, False]
