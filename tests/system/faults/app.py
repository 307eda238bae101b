"""The site that the workers serve. Every answer names its worker in the header X-Worker."""

import gc
import os
import signal
import sys
import time
from pathlib import Path

import sqlalchemy as sa

from authmw import AuthMiddleware, LoginResult, Plugin, Profile
from authmw.passwords import hashing

DIRECTORY_GROUPS = ("editors", "staff")


class Directory(Plugin):
    """Knows everyone, so that a first sign-in makes an account in several tables."""

    def login(self, username, password):
        return LoginResult.success(Profile(username, f"{username}@example.test", DIRECTORY_GROUPS))


def die_before_write(number, is_doomed=lambda: True):
    """Have this process killed just before its n-th statement that is no read.

    Dying before a read leaves the database as dying before the next write does.
    """

    @sa.event.listens_for(sa.Engine, "before_cursor_execute")
    def count(_connection, _cursor, statement, *_):
        nonlocal number
        if not statement.lstrip().upper().startswith(("SELECT", "PRAGMA", "SHOW", "DESCRIBE")):
            number -= 1
            if number == 0 and is_doomed():
                os.kill(os.getpid(), signal.SIGKILL)

    return lambda: sa.event.remove(sa.Engine, "before_cursor_execute", count)


def pages(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    if environ["PATH_INFO"] == "/health/memory":
        gc.collect()
        return [str(sys.getallocatedblocks()).encode()]
    time.sleep(0)  # lets another thread in, between being identified and being answered
    user = environ["authmw.user"]
    return [user.username.encode() if user else b""]


def build(settings, *, real_hashes=False, reads_at_start=False, racers=0, first_dies_at=0):
    """Files that the processes share are in the working directory."""
    if not real_hashes:
        hashing.MEMORY_KIB, hashing.PASSES = 64, 1
    if racers:
        _wait_for_each_other(racers)
    if first_dies_at:
        die_before_write(first_dies_at, is_doomed=_is_first_to_die)
    rules = {"require_login": "/private", "bypass": "/health", "trusted_proxies": "127.0.0.1"}
    auth = AuthMiddleware(pages, rules, **settings)
    if reads_at_start:
        auth.users.all()

    def app(environ, start_response):
        def naming_the_worker(status, headers, *error):
            return start_response(status, [*headers, ("X-Worker", str(os.getpid()))], *error)

        if "HTTP_X_DIE_AT" not in environ:
            return auth(environ, naming_the_worker)
        reprieve = die_before_write(int(environ["HTTP_X_DIE_AT"]))
        try:
            return auth(environ, naming_the_worker)
        finally:
            reprieve()

    return app


def _wait_for_each_other(count):
    """gunicorn pauses between its workers, which would give the first a head start."""
    Path(f"racer-{os.getpid()}").touch()
    while len(list(Path().glob("racer-*"))) < count:
        time.sleep(0.002)


def _is_first_to_die():
    try:
        Path("died").touch(exist_ok=False)
    except FileExistsError:
        return False
    return True
