"""A real SMTP server on loopback, which keeps what it is sent."""

import re
from contextlib import contextmanager
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller

from tests.support.servers.process import LOOPBACK, START_SECONDS, eventually, free_port


class Inbox:
    def __init__(self, port):
        self.settings = {"host": LOOPBACK, "port": port, "security": "none"}
        self.refusal = None  # the answer to every recipient, while it is set
        self.accepted = 0
        self._unread = []

    async def handle_RCPT(self, server, session, envelope, address, options):
        if not self.refusal:
            envelope.rcpt_tos.append(address)
        return self.refusal or "250 OK"

    async def handle_DATA(self, server, session, envelope):
        message = message_from_bytes(envelope.content, policy=policy.default)
        self._unread += [(recipient, message) for recipient in envelope.rcpt_tos]
        self.accepted += 1
        return "250 OK"

    def read(self, recipient, subject):
        """Wait for an unread message whose subject holds these words, and return its text."""

        def arrived():
            return [
                (to, one)
                for to, one in self._unread
                if to == recipient and subject in one["Subject"]
            ]

        first = eventually(arrived)[0]
        self._unread.remove(first)
        return first[1].get_content()

    def link(self, recipient, subject):
        (link,) = re.findall(r"https?://\S+", self.read(recipient, subject))
        return link


@contextmanager
def smtp_server():
    """Yield its inbox, whose `settings` are a site's `smtp`."""
    port = free_port()
    inbox = Inbox(port)
    # Given a name, it does not ask DNS for its own.
    controller = Controller(
        inbox, LOOPBACK, port, server_hostname="localhost", ready_timeout=START_SECONDS
    )
    controller.start()
    try:
        yield inbox
    finally:
        controller.stop()
