"""Mail headers: any `site_name` arrives unchanged, and as one sender."""

import copy
import pickle
import random
from email import message_from_bytes, policy

import pytest

from authmw.core.mail.message import Mail
from tests.support.actions import Inbox
from tests.support.servers.smtp import smtp_server

MIRA, SENDER = "mira@example.test", "no-reply@localhost"
LONG_DOMAIN = "long-name." * 12 + "test"
PIECES = [
    *" ,,;:.@<>()[]\\\"'\t",
    *("Müller", "Söhne", "Universität", "Библиотека", "図書館", "کتاب\u200cخانه", "🎓", "e\u0301"),
    *("wiki", "and", "x" * 70, "=?", "?=", "=?utf-8?q?a=2C?=", "a@example.test", "\u2028", "\xa0"),
]


def names(count):
    draw = random.Random(14)
    yield "Städtische Bücherei für Völkerkunde, Länderkunde und Geschichte, Außenstelle Süd"
    yield "Library of ethnology, geography and history, southern branch office, reading room"
    yield from ("é" * 2000, "x" * 2000, '"' * 400)
    for _ in range(count):
        yield "".join(draw.choices(PIECES, k=draw.randint(1, 30))) + "z"


def send(site, to=MIRA):
    site.auth._services.sender.send(Mail("REGISTRATION", to, {"link": "https://example.test/"}))


def assert_is_from(message, name):
    name = " ".join(name.split())
    [sender] = message["From"].addresses
    assert sender.addr_spec == SENDER
    if len(name) <= 150:
        assert sender.display_name == name
    else:  # Python's reader puts a space between encoded words
        assert sender.display_name.replace(" ", "") == name.replace(" ", "")
    assert message["Subject"] == f"Create your account at {name}"
    assert [one.addr_spec for one in message["To"].addresses] == [MIRA]
    assert not message.defects


@pytest.fixture
def rename(make_site):
    """Start a site once, since that costs more than a message."""

    def start(**settings):
        site = make_site(**settings)
        sender = site.auth._services.sender

        def named(name):
            sender._name = sender._site = name
            return site

        return named

    return start


@pytest.mark.system
def test_what_a_mail_server_receives(make_site, rename):
    with smtp_server() as inbox:
        smtp = {"mailer": None, "smtp": inbox.settings}
        named = rename(**smtp)
        for number, name in enumerate(names(150)):
            send(named(name) if number > 4 else make_site(site_name=name, **smtp))
            [(recipient, message)] = inbox._unread
            inbox._unread.clear()
            assert recipient == MIRA
            assert_is_from(message, name)


def test_what_a_mailer_reads_or_writes(rename):
    named = rename(mailer=(inbox := Inbox()))
    for name in names(25):
        send(named(name))
        message = inbox._messages.pop()
        assert_is_from(message, name)
        written = [
            message.as_string().encode(),
            *(message.as_bytes(policy=one) for one in (None, policy.SMTP, policy.SMTPUTF8)),
            *(bytes(one) for one in (copy.deepcopy(message), pickle.loads(pickle.dumps(message)))),
        ]
        for data in {one.replace(b"\r\n", b"\n") for one in written}:
            assert data.isascii()
            assert max(map(len, data.splitlines())) <= 998
            assert_is_from(message_from_bytes(data, policy=policy.default), name)


@pytest.mark.parametrize("written", ['"Müller, Söhne"', "=?utf-8?q?M=C3=BCller=2C_S=C3=B6hne?="])
def test_long_addresses_and_ids_are_not_encoded(make_site, written):
    site, to = make_site(mail_from=f"{written} <wiki@{LONG_DOMAIN}>"), f"{'a' * 64}@{LONG_DOMAIN}"
    send(site, to)
    data = site.inbox.take()[0].as_bytes(policy=policy.SMTP)
    raw = message_from_bytes(data)
    assert raw["To"] == to
    assert raw["Message-ID"].endswith(f"@{LONG_DOMAIN}>")
    [sender] = message_from_bytes(data, policy=policy.default)["From"].addresses
    assert (sender.display_name, sender.domain) == ("Müller, Söhne", LONG_DOMAIN)
