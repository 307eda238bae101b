import sys

import pytest

from tests.support.chromium import chromium  # noqa: F401
from tests.support.servers.process import Server, free_port
from tests.support.servers.slapd import make_slapd, slapd  # noqa: F401
from tests.system.browser.full_site import look, serve, tab  # noqa: F401


@pytest.fixture(scope="module")
def second_port():
    return free_port()


@pytest.fixture(scope="module")
def server(pytestconfig, tmp_path_factory, second_port):
    port, folder = free_port(), tmp_path_factory.mktemp("site")
    database_url = f"sqlite:///{folder}/auth.db"
    command = [sys.executable, "-m", "tests.system.browser.served", database_url, second_port, port]
    with Server(command, port=port, cwd=pytestconfig.rootpath) as server:
        yield server


@pytest.fixture
def second_chromium(chromium):  # noqa: F811
    browser = chromium.another()
    yield browser
    browser.quit()
