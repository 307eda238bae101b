"""Browsers that ask a gunicorn, or one worker of it, over real connections."""

import itertools
import json
from contextlib import closing
from http.client import HTTPConnection, HTTPMessage
from ipaddress import IPv4Address
from typing import NamedTuple

from tests.support.servers.process import LOOPBACK, eventually
from tests.support.site import PASSWORD

TIMEOUT_SECONDS = 20

_addresses = itertools.count(int(IPv4Address("198.18.0.1")))  # only ever named in a header


class Answer(NamedTuple):
    status: int
    text: str
    headers: HTTPMessage

    @property
    def worker_pid(self):
        return int(self.headers["X-Worker"])


class Visitor:
    """One cookie jar, at its own IP address. `at` is a Gunicorn or a Worker."""

    def __init__(self, name="", cookies=()):
        self.name = name
        self.cookies = dict(cookies)
        self._address = str(IPv4Address(next(_addresses)))

    def copy(self):
        return Visitor(self.name, self.cookies)

    def get(self, at, path="/private"):
        return self._ask(at, "GET", path, None, {})

    def sign_in(self, at, password=PASSWORD, *, remember=False, headers=()):
        fields = {"username": self.name, "password": password, "remember": remember}
        return self._ask(at, "POST", "/auth/login", json.dumps(fields), dict(headers))

    def sign_out(self, at):
        return self._ask(at, "POST", "/auth/logout", "{}", {})

    def is_served(self, at):
        """Tell whether a protected page came. One that shows anybody else fails the test."""
        answer = self.get(at)
        assert answer.status != 200 or answer.text == self.name
        return answer.status == 200

    def wait_until_served(self, at):
        eventually(lambda: self.is_served(at))

    def _ask(self, at, method, path, body, headers):
        headers |= {
            "Accept": "application/json",
            "Content-Type": "application/json",
            "Cookie": "; ".join(f"{name}={value}" for name, value in self.cookies.items()),
            "X-Forwarded-For": self._address,
        }
        with closing(HTTPConnection(LOOPBACK, at.port, timeout=TIMEOUT_SECONDS)) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            answer = Answer(response.status, response.read().decode(), response.headers)
        for line in answer.headers.get_all("Set-Cookie", ()):
            name, _, value = line.partition(";")[0].partition("=")
            self.cookies = {key: one for key, one in (self.cookies | {name: value}).items() if one}
        return answer


def signed_in(name, at, **options):
    visitor = Visitor(name)
    assert visitor.sign_in(at, **options).status == 200
    return visitor


def statuses(visitor, workers, path="/private"):
    """Return how these workers answer, and make sure that each did so itself."""
    answers = [visitor.get(worker, path) for worker in workers]
    assert [answer.worker_pid for answer in answers] == [worker.pid for worker in workers]
    return {answer.status for answer in answers}


def assert_told_to_retry(answer):
    """Assert that the client is told to retry later, and neither gains nor loses a cookie."""
    assert answer.status == 503
    assert answer.headers["Retry-After"]
    assert "Set-Cookie" not in answer.headers


def assert_leaves_anyway(visitor, at):
    """Assert that a sign-out without the database says so, and still deletes both cookies."""
    leaver = visitor.copy()
    answer = leaver.sign_out(at)
    assert (answer.status, json.loads(answer.text)["error_msg"]) == (503, "SESSION_NOT_ENDED")
    assert leaver.cookies.keys() == {"authmw_device"}
