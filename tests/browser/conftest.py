import sys

import pytest

from tests.support.chromium import chromium  # noqa: F401
from tests.support.servers import Server, free_port


@pytest.fixture(scope="module")
def server(pytestconfig, tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "tests.browser.served", port, f"sqlite:///{folder}/auth.db"]
    with Server(command, port=port, cwd=pytestconfig.rootpath) as server:
        yield server
