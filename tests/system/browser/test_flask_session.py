import sys

import pytest

from tests.support.servers.process import Server, free_port
from tests.system.browser.test_in_chromium import heading, press, sign_in


@pytest.fixture
def shop(pytestconfig, tmp_path):
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "tests.system.browser.flask_site",
        f"sqlite:///{tmp_path}/a.db",
        port,
    ]
    with Server(command, port=port, cwd=pytestconfig.rootpath) as server:
        yield server.url


def test_the_flask_session_follows_its_user_and_nobody_else(chromium, shop):
    tab = chromium.start()
    tab.goto(f"{shop}/shop/open")
    press(tab, "Add")
    tab.goto(members := f"{shop}/shop/members?page=2")
    press(tab, "Add")
    assert (sign_in(tab), tab.url, heading(tab)) == (200, members, "Basket: pear")
    press(tab, "Add")
    assert heading(tab) == "Basket: pearpear"

    tab.goto(f"{shop}/auth/login?next=/shop/members")
    sign_in(tab, "noor")
    assert heading(tab) == "Basket:"
    press(tab, "Add")
    assert heading(tab) == "Basket: pear"

    tab = chromium.start()  # which drops authmw's session cookie, and keeps Flask's
    tab.goto(members)
    assert heading(tab) == "Basket:"
    assert tab.context.cookies() == [
        one for one in tab.context.cookies() if "authmw" in one["name"]
    ]
