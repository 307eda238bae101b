"""Random sequences of actions by two users in three browsers, checked against a simple model."""

from dataclasses import dataclass, field
from itertools import count, cycle

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from authmw.passwords.hashing import Hasher
from tests.support.site import Browser

pytestmark = pytest.mark.every_database

IDLE, LIFETIME, REMEMBER_FOR, GRACE = 600, 1500, 4000, 60
PASSWORDS = ("plum ledger orbit window", "walnut ferry quiet lantern")

people = st.sampled_from([0, 1])
browsers = st.sampled_from([0, 1, 2])


@dataclass
class Person:
    name: str
    password: str = PASSWORDS[0]
    active: bool = True


@dataclass
class Key:
    person: Person
    made: float
    rotated: float
    issue: int = 1
    issue_seen: bool = True
    ended: bool = False


@dataclass
class Session:
    person: Person
    key: Key | None
    issue: int
    made: float
    used: float
    ended: bool = False


@dataclass
class Held:
    """The sessions and tokens that the model expects a browser's cookies to hold."""

    session: Session | None = None
    key: Key | None = None
    issue: int = 0


@dataclass
class Model:
    clock: object
    records: list = field(default_factory=list)

    def sign_in(self, held, person, remember):
        self.sign_out(held)
        if remember:
            held.key, held.issue = Key(person, self.clock.now, self.clock.now), 1
            self.records.append(held.key)
        self._open(held, person)

    def sign_out(self, held):
        for record in (held.key, held.session, held.session and held.session.key):
            if record:
                record.ended = True
        held.session = held.key = None

    def end_all(self, person):
        for record in self.records:
            record.ended |= record.person is person

    def visit(self, held):
        now, session, key = self.clock.now, held.session, held.key
        if session and self._is_valid(session):
            session.used = now
            if session.key and session.key.issue == session.issue:
                session.key.issue_seen = True
            return session.person.name
        if not key or key.ended or now >= key.made + REMEMBER_FOR:
            return None
        behind = key.issue - held.issue
        if behind > 1 or (behind and key.issue_seen and now > key.rotated + GRACE):
            key.ended = True
            return None
        if not (behind and key.issue_seen):
            key.issue, key.issue_seen, key.rotated = held.issue + 1, False, now
        held.issue = key.issue
        self._open(held, key.person)
        return key.person.name

    def _is_valid(self, session):
        ended = session.ended or (session.key and session.key.ended)
        return not ended and self.clock.now < min(session.used + IDLE, session.made + LIFETIME)

    def _open(self, held, person):
        held.session = Session(person, held.key, held.issue, self.clock.now, self.clock.now)
        self.records.append(held.session)


class Histories(RuleBasedStateMachine):
    def __init__(self, sites, numbers):
        super().__init__()
        self.users, self.model = sites[0].users, Model(sites[0].clock)
        workers = cycle(sites)
        self.app = lambda *call: next(workers).auth(*call)
        self.people = [Person(f"user{next(numbers)}") for _ in range(2)]
        for person in self.people:
            self.users.add(person.name, person.password)
        self.browsers = [(Browser(self.app), Held()) for _ in range(3)]
        self.copies = []

    @initialize()
    def start_remembered(self):
        self.sign_in(0, 0, remember=True, stale=False)

    @rule(browser=browsers, person=people, remember=st.booleans(), stale=st.booleans())
    def sign_in(self, browser, person, remember, stale):
        (real, held), person = self.browsers[browser], self.people[person]
        password = PASSWORDS[0] if stale else person.password
        status = 401 if password != person.password else 200 if person.active else 403
        self.users.unlock(person.name)
        real.sign_in_json(person.name, password, remember=remember, status=status)
        if status == 200:
            self.model.sign_in(held, person, remember)
            self._copy(real, held)

    @rule(browser=browsers)
    def sign_out(self, browser):
        real, held = self.browsers[browser]
        real.post_json("/wiki/auth/logout", {})
        self.model.sign_out(held)

    @rule(browser=browsers, restart=st.booleans(), pages=st.integers(1, 2))
    def visit(self, browser, restart, pages):
        real, held = self.browsers[browser]
        if restart and held.session:
            real.forget()
            held.session = None
        for _ in range(pages):
            assert real.who() == self.model.visit(held)
        self._copy(real, held)

    @precondition(lambda self: self.copies)
    @rule(data=st.data())
    def replay(self, data):
        cookie, held = data.draw(st.sampled_from(self.copies))
        expected = self.model.visit(Held(**vars(held)))
        assert Browser(self.app).who(headers={"Cookie": cookie}) == expected

    # No wait is below a minute, so every visit that follows one is written as last seen.
    @rule(seconds=st.sampled_from([GRACE, GRACE + 1, IDLE - 1, IDLE, REMEMBER_FOR - IDLE]))
    def wait(self, seconds):
        self.model.clock.advance(seconds)

    @rule(person=people, change=st.sampled_from(["revoke", "password", "deactivate", "activate"]))
    def administer(self, person, change):
        person = self.people[person]
        if change == "revoke":
            self.users.end_sessions(person.name)
        elif change == "password":
            person.password = PASSWORDS[person.password == PASSWORDS[0]]
            self.users.set_password(person.name, person.password)
        else:
            person.active = change == "activate"
            getattr(self.users, change)(person.name)
        if change != "activate":
            self.model.end_all(person)

    def teardown(self):
        for cookie, held in self.copies:
            assert Browser(self.app).who(headers={"Cookie": cookie}) == self.model.visit(held)

    def _copy(self, real, held):
        if held.session:
            self.copies.append((real.cookie(), Held(session=held.session)))
        if held.key:
            self.copies.append((real.cookie("remember"), Held(key=held.key, issue=held.issue)))


def test_every_history_goes_as_the_model_says(make_site, monkeypatch):
    # Hashing and rating passwords would take nearly all of the time, and have their own tests.
    monkeypatch.setattr(Hasher, "hash", lambda _, password: password)
    monkeypatch.setattr(Hasher, "verify", lambda _, password, stored: password == stored)
    monkeypatch.setattr("authmw.core.accounts.accounts.check_new", lambda *_: None)
    durations = {"session_idle": IDLE, "session_lifetime": LIFETIME, "remember_for": REMEMBER_FOR}
    sites, numbers = [make_site(durations) for _ in range(2)], count()
    run_state_machine_as_test(
        lambda: Histories(sites, numbers),
        settings=settings(
            derandomize=True, database=None, deadline=None, max_examples=30, stateful_step_count=25
        ),
    )
