"""examples/fastapi in a real browser, which sends the cookie and the Origin by its own rules."""

import json
import sys

import pytest
from playwright.sync_api import expect

from tests.support.examples import copy_example
from tests.support.servers.process import LOOPBACK, Server, eventually, free_port
from tests.support.site import PASSWORD
from tests.system.asgi.servers import WAIT_SECONDS, WebServer

pytestmark = pytest.mark.system

TRY_SOCKET = """url => new Promise(resolve => {
  const socket = new WebSocket(url);
  socket.onopen = () => resolve("opened");
  socket.onerror = () => resolve("refused");
})"""


def test_only_the_examples_own_page_can_open_its_socket(chromium, own, tmp_path):
    folder, name = copy_example("fastapi", tmp_path), own.add_user("staff")
    settings = ["env", f"AUTHMW_DATABASE_URL={own.database_url}"]
    (tmp_path / "index.html").write_text('<!doctype html><link rel="icon" href="data:,">')
    port = free_port()
    files = [sys.executable, "-m", "http.server", "--bind", LOOPBACK, port]
    with (
        WebServer("uvicorn", "app:app", inside=settings, cwd=folder) as server,
        Server(files, port=port, cwd=tmp_path) as elsewhere,
    ):
        tab, url = chromium.start(), f"ws://{LOOPBACK}:{server.port}/echo"
        tab.goto(server.url)
        tab.get_by_role("link", name="Sign in").click()
        tab.locator("[name=username]").fill(name)
        tab.locator("[name=password]").fill(PASSWORD)
        tab.keyboard.press("Enter")
        said = f"{name} said: Hello over a WebSocket."
        expect(tab.locator("#socket")).to_have_text(said, timeout=WAIT_SECONDS * 1000)
        assert tab.evaluate(TRY_SOCKET, url) == "opened"

        # Not /docs, whose scripts come from another host. Its "Try it out" makes such a request.
        fetch = "path => fetch(path).then(response => response.text())"
        schema = json.loads(tab.evaluate(fetch, "/openapi.json"))
        assert {"authmw_session": ["group:staff"]} in schema["paths"]["/api/reports"]["get"][
            "security"
        ]
        assert schema["components"]["securitySchemes"]["authmw_session"]["in"] == "cookie"
        assert json.loads(tab.evaluate(fetch, "/api/me"))["username"] == name

        # Another port is another origin but the same site, so the browser does send the cookie.
        other = tab.context.new_page()
        other.goto(elsewhere.url)
        assert other.evaluate(TRY_SOCKET, url) == "refused"
        assert "CSRF protection refused a WebSocket" in server.log
        eventually(lambda: other.evaluate("true") and chromium.complaints)
        assert "403" in chromium.complaints.pop()

        tab.get_by_role("button", name="Sign out").click()
        expect(tab.get_by_role("heading", name="Signed out")).to_be_visible()
