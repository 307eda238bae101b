"""A method with a setting of every kind, and what the tests of settings share."""

import traceback
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Literal

from authmw import LoginResult, Plugin, setting

OLD = "old-Zq7vK2mXw9Lp4Rt8Yb3Nc6Hd1Fg5Js0A"
NEW = "new-Ue4iO8aPs2Df6Gh0Jk3Lz7Xc1Vb5Nm9Q"


class Probe(Plugin):
    @dataclass(frozen=True)
    class Settings:
        url: str = ""
        tries: int = 1
        ratio: float = 1.0
        strict: bool = False
        timeout: timedelta = timedelta(seconds=5)
        mode: Literal["plain", "tls"] = "tls"
        bundle: Path | None = None
        hosts: tuple[str, ...] = ()
        dns: tuple[str, ...] = setting((), lines=True)
        token: str = setting("", secret=True)

    def login(self, username, password):
        return LoginResult.unknown_user()


def named(error):
    """Return the settings that an error's problems are about."""
    return sorted(problem.partition(":")[0] for problem in error.problems)


def printed(error):
    """Return all that a server or debugger would show of an error, causes included."""
    return "".join([repr(error), *traceback.format_exception(error)])


def status(site, path, browser=None):
    return (browser or site.browser()).get(f"/wiki{path}", status="*").status_int
