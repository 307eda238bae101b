"""The conformance suite passes correct methods, and each of its tests catches its own defect."""

import dataclasses
import logging
import secrets
import threading
from contextlib import contextmanager
from fnmatch import fnmatch
from unittest import SkipTest

import pytest

from authmw import LoginResult, Plugin, Profile
from authmw.testing import PluginConformance
from tests.support.redirect_plugin import Tickets
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

CHECKS = [name for name in vars(PluginConformance) if name.startswith("test_")]


def passed(suite):
    """Run the suite by hand, and return the checks that applied. Skips would bury real ones."""
    names = []
    for name in CHECKS:
        try:
            getattr(suite(), name)()
            names.append(name)
        except SkipTest:
            pass
    return names


class Sound(Plugin):
    name = "sound"

    @dataclasses.dataclass
    class Settings:
        host: str = "here"

    def __init__(self):
        self.source = {"people": {"mira"}, "is_up": True}

    def init(self):
        return None if self.settings.host == "here" else "sound.host does not answer."

    def login(self, username, password):
        if not self.knows(username.lower()):
            return LoginResult.unknown_user()
        if not self.matches(password):
            return LoginResult.wrong_password()
        return LoginResult.success(self.row(username, password))

    def validate_session(self, user_row):
        return self.knows(user_row.username.lower())

    def knows(self, name):
        if not self.source["is_up"]:
            raise ConnectionError
        return name in self.source["people"]

    def matches(self, password):
        return password == PASSWORD

    def row(self, username, password):
        return Profile("mira")


def suite_for(plugin_class):
    class Suite(PluginConformance):
        username, password = "mira", PASSWORD
        bad_settings = {"sound.host": "elsewhere"}  # noqa: RUF012

        def __init__(self):
            self.plugin = plugin_class()
            self.settings = {"method": self.plugin}

        def remove_user(self, users):
            self.plugin.source["people"].clear()

        @contextmanager
        def outage(self):
            self.plugin.source["is_up"] = False
            yield
            self.plugin.source["is_up"] = True

    return Suite


def tickets_suite(plugin_class):
    class Suite(PluginConformance):
        username = "mira"

        def __init__(self):
            self.plugin = plugin_class()
            self.settings = {"method": self.plugin}
            self.at_provider = self.plugin.approve

    return Suite


def test_correct_methods_pass_and_every_check_applies_to_one():
    assert {*passed(suite_for(Sound)), *passed(tickets_suite(Tickets))} == {*CHECKS}


def test_db_passes():
    class Db(PluginConformance):
        settings = {"method": "db"}  # noqa: RUF012
        username, password = "mira", PASSWORD

        def add_accounts(self, users):
            users.add("mira", PASSWORD)

        def remove_user(self, users):
            users.delete("mira")

    assert len(passed(Db)) == len(CHECKS) - 3  # it has no settings, provider or source of its own


def by_name(self, username, password):
    return self.users.find(username) or Profile(username)


def logs(self, password):
    logging.getLogger("sound").debug("trying %s", password)
    return password == PASSWORD


def only_one_thread(self, username, password):
    if threading.current_thread() is not threading.main_thread():
        raise RuntimeError("This connection belongs to another thread.")
    return Profile("mira")


FAULTS = [
    ("init_accepts", "init reports a problem", {"init": lambda self: "no"}),
    ("bad_settings", "should name sound.host", {"init": lambda self: None}),
    ("a_guest", "no proof", {"autologin": lambda self: Profile("mira")}),
    ("the_user_keeps", "not signed in", {"validate_session": lambda self: None}),
    (
        "the_user_keeps",
        "not signed in",
        {"row": lambda *_: Profile("mira", external_id=secrets.token_hex())},
    ),
    ("parallel", "another thread", {"row": only_one_thread}),
    ("signing_out", "logout of the method", {"logout": lambda self: 1 / 0}),
    ("a_local_namesake", "administrator's account", {"row": by_name}),
    ("wrong_credentials", "wrong password got 200", {"matches": lambda self, word: True}),
    ("wrong_credentials", "got 503", {"matches": lambda _, w: w.encode("ascii") == b"?"}),
    ("wrong_credentials", r"'\*' got 200", {"knows": lambda self, name: fnmatch("mira", name)}),
    (
        "another_spelling",
        "another account",
        {"row": lambda _, name, w: Profile(name.encode().hex())},
    ),
    ("the_password", "was logged", {"matches": logs}),
    ("the_password", "was stored", {"row": lambda _, name, word: Profile(name, session_data=word)}),
    ("a_removed_user", "outlived", {"validate_session": lambda self: True}),
    ("an_outage", "got 401", {"knows": lambda self, name: self.source["is_up"]}),
    ("an_outage", "ended a session", {"validate_session": lambda self: self.source["is_up"]}),
]


@pytest.mark.parametrize(("check", "complaint", "hooks"), FAULTS, ids=[one[0] for one in FAULTS])
def test_a_broken_method_fails(check, complaint, hooks):
    if check == "another_spelling":
        hooks = {**hooks, "validate_session": lambda self: True}
    [name] = [one for one in CHECKS if one.startswith(f"test_{check}")]
    with pytest.raises(AssertionError, match=complaint):
        getattr(suite_for(type("Broken", (Sound,), hooks))(), name)()


def test_a_method_that_does_not_tie_the_answer_to_its_flow_fails():
    class Careless(Tickets):
        def callback(self, query):
            return LoginResult.success(self.issued[query["ticket"]][1])

    with pytest.raises(AssertionError, match="another sign-in's answer"):
        tickets_suite(Careless)().test_an_answer_serves_only_the_sign_in_that_asked_for_it()
