import base64
import hashlib
import shutil
import subprocess

import pytest

from authmw import AuthMiddleware
from tests.support.site import PASSWORD


def line(name, password=PASSWORD):
    """What `htpasswd -s` writes, for tests that need many lines or odd ones."""
    return f"{name}:{{SHA}}{base64.b64encode(hashlib.sha1(password.encode()).digest()).decode()}\n"


def lines(*names):
    return "".join(map(line, names))


def signed_in(site, name="mira", **more):
    browser = site.browser()
    browser.sign_in_json(name, **more)
    return browser


def complaint(site):
    """Return the message from the first method's `init`."""
    return next(iter(site.auth._services.chain.methods.values())).init()


def groups(browser):
    return browser.seen()["user"]["groups"]


def is_kept_waiting(browser):
    return browser.get("/wiki/about", status="*").status_int == 503


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("empty")
    AuthMiddleware(None, database_url=f"sqlite:///{folder}/auth.db").close()
    return folder


@pytest.fixture
def database_url(database_url, empty_database, tmp_path):
    """Making the tables again would take most of each test's time."""
    shutil.copytree(empty_database, tmp_path, dirs_exist_ok=True)
    return database_url


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "users.htpasswd"
    path.write_text(lines("noor", "mira", "olek"))
    return path


@pytest.fixture
def group_file(tmp_path):
    path = tmp_path / "groups"
    path.write_text("staff: noor mira\n")
    return path


@pytest.fixture
def htpasswd(file, missing):
    """Run Apache's program on the file."""
    program = shutil.which("htpasswd") or missing("htpasswd")

    def run(options, name, password=PASSWORD):
        command = [program, *options.split(), *([] if "-D" in options else ["-i"]), file, name]
        subprocess.run(
            command, input=password.encode(), check=True, capture_output=True, timeout=30
        )

    return run


@pytest.fixture
def worker(make_site, file):
    """Start a worker that has never read the files."""
    return lambda **more: make_site(method="htpasswd", htpasswd={"file": file, **more})


@pytest.fixture
def site(worker):
    return worker()


@pytest.fixture
def grouped(worker, group_file):
    return worker(group_file=group_file)


@pytest.fixture
def meanwhile(clock):
    """Do one of the given steps each time that a request waits."""

    def plan(*steps):
        left = iter(steps)
        clock.sleep = lambda seconds: next(left, lambda: None)()

    return plan
