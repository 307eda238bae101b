"""A Django project with users of its own gains authmw by the manual's guide alone."""

import re
from contextlib import closing

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from authmw import AuthMiddleware
from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.site import PASSWORD, echo
from tests.system.existing.manual import Project, Reader

pytestmark = pytest.mark.system

NAMES = ("root", "sam", "mira", "zoë")
ASGI_VISIT = """
import asyncio
from asgiref.testing import ApplicationCommunicator
from mysite.asgi import application

async def visit():
    headers = [(b"host", b"localhost"), (b"remote-user", b"root"), (b"authmw.user", b"root")]
    scope = {"type": "http", "method": "GET", "path": "/notes/", "headers": headers}
    server = ApplicationCommunicator(application, scope)
    await server.send_input({"type": "http.request"})
    start, body = await server.receive_output(30), await server.receive_output(30)
    print("status", start["status"], body["body"].decode(errors="replace"))

asyncio.run(visit())
"""


@pytest.fixture
def project(tmp_path):
    project = Project("django", tmp_path)
    project.run("python manage.py migrate")
    project.run("python manage.py shell -c 'import seed'")
    return project


def serving(project):
    port = free_port()
    command = ["python", "manage.py", "runserver", "--noreload", f"{LOOPBACK}:{port}"]
    return Server(command, port=port, **project.options)


def serving_asgi(project):
    port = free_port()
    command = ["python", "-m", "uvicorn", "mysite.asgi:application"]
    return Server([*command, "--host", LOOPBACK, "--port", port], port=port, **project.options)


def accounts(project):
    return closing(AuthMiddleware(echo, database_url=f"sqlite:///{project.folder}/authmw.db"))


def signed_in(server, name, path="/notes/"):
    return Reader(server, path).sign_in(name)


def assert_everyone_sees_their_own_notes(server):
    for name in NAMES:
        assert signed_in(server, name).notes == [f"A note of {name}"]


def test_the_manuals_steps(project):
    assert "Ran 3 tests" in project.run("python manage.py test")
    with serving(project) as server:
        assert_everyone_sees_their_own_notes(server)
        from_before = signed_in(server, "mira")
        server.stop()
        project.follow("## The steps")
        server.start()
        assert from_before.go("/notes/").path == "/auth/login?next=/notes/"
        assert_everyone_sees_their_own_notes(server)
        check_the_admin(server)
        with accounts(project) as auth:
            assert auth.users.find("sam").user_id == 3  # which is mira's key in Django
            check_new_users(server, auth.users)
            check_the_first_superuser(project, server, auth.users)
    assert "Ran 3 tests" in project.run("python manage.py test")

    answer = project.run("python -", ASGI_VISIT)
    assert "status 500" in answer
    assert "did not pass through AuthMiddleware" in answer
    assert "A note of" not in answer


def test_the_manuals_steps_under_uvicorn(project):
    project.follow("## The steps", "## Under ASGI")
    assert "Ran 4 tests" in project.run("python manage.py test")
    assert "zoë" in project.run("authmw --app mysite.asgi user list")
    with serving_asgi(project) as server, accounts(project) as auth:
        forged = httpx.get(f"{server.url}/notes/", headers={"Remote-User": "root"}, trust_env=False)
        assert forged.headers["Location"] == "/auth/login?next=/notes/"
        assert_everyone_sees_their_own_notes(server)
        check_the_admin(server)
        check_new_users(server, auth.users)
        with serving(project) as wsgi_server:
            check_a_shared_sign_in(wsgi_server, server)
            check_a_shared_sign_in(server, wsgi_server)
        check_the_shutdown(server)


def check_a_shared_sign_in(first, second):
    mira = signed_in(first, "mira")
    assert mira.go(f"{second.url}/notes/").notes == ["A note of mira"]
    token = re.search('name="csrfmiddlewaretoken" value="(.*?)"', mira.text)[1]
    assert mira.go(f"{second.url}/accounts/logout/", {"csrfmiddlewaretoken": token}).status == 200
    assert mira.go("/notes/").path == "/auth/login?next=/notes/"


def check_the_shutdown(server):
    server.stop()
    assert re.search(r"shutdown complete\.\n.*Finished server process.*\n\Z", server.log)
    assert not re.search("ERROR|Warning|unsupported|event loop wait", server.log)


def test_channels_under_uvicorn(project):
    project.follow("## The steps", "## With Channels")
    project.options["env"]["AUTHMW_WEBSOCKET_RECHECK"] = "1s"
    with serving_asgi(project) as server, accounts(project) as auth:
        mira, sam = cookie_of(server, "mira"), cookie_of(server, "sam")
        assert refusal(server, {"Remote-User": "root"}) == 401
        assert refusal(server, {**mira, "Origin": "https://elsewhere.example.test"}) == 403
        with socket(server, mira) as miras, socket(server, sam) as sams:
            assert (miras.recv(30), sams.recv(30)) == ("A note of mira", "A note of sam")
            auth.users.end_sessions("mira")
            assert close_code(miras) == 1008
            sams.send("again")
            assert sams.recv(30) == "A note of sam"
            sams.send("log out")
            assert close_code(sams) == 1008
        assert refusal(server, mira) == refusal(server, sam) == 401
        check_the_shutdown(server)


def cookie_of(server, name):
    fields = {"username": name, "password": PASSWORD}
    answer = httpx.post(f"{server.url}/auth/login", json=fields, trust_env=False, timeout=30)
    return {"Cookie": "; ".join(map("=".join, answer.raise_for_status().cookies.items()))}


def socket(server, headers):
    url = f"ws://{LOOPBACK}:{server.port}/ws/notes/"
    return connect(url, additional_headers={"Origin": server.url, **headers}, proxy=None)


def refusal(server, headers):
    with pytest.raises(InvalidStatus) as caught, socket(server, headers):
        pass
    return caught.value.response.status_code


def close_code(connection):
    with pytest.raises(ConnectionClosed) as caught:
        connection.recv(30)
    return caught.value.rcvd.code


def check_the_admin(server):
    assert signed_in(server, "mira", "/admin/").status == 403
    sam = signed_in(server, "sam", "/admin/notes/note/")
    assert "A note of zoë" in sam.text
    assert sam.go("/admin/auth/user/").status == 403
    root = signed_in(server, "root", "/admin/auth/user/")
    assert root.status == 200
    assert "Logged out" in root.send("logout-form").text
    assert root.go("/admin/").path == "/auth/login?next=/admin/"


def check_new_users(server, users):
    users.delete("zoë")
    for name in ("noor", "zoë"):
        users.add(name, PASSWORD)
        reader = signed_in(server, name)
        assert reader.notes == []
        assert reader.send("add", text="Mine").notes == ["Mine"]
    users.end_sessions("zoë")
    assert reader.send("add", text="Late").path.startswith("/auth/login")


def check_the_first_superuser(project, server, users):
    users.add("ada", PASSWORD, admin=True)
    ada = signed_in(server, "ada", "/admin/")
    assert (ada.status, ada.go("/admin/auth/user/").status) == (200, 403)
    project.follow("## The first superuser")
    assert ada.go("/admin/auth/user/").status == 200


def test_linking_accounts_that_have_no_source_id(project):
    project.follow("### 2. Wrap the application")
    with accounts(project) as auth:
        for name in reversed(NAMES):
            auth.users.add(name, PASSWORD)
    project.follow("### 1. Add the app and its middleware")
    project.follow("## Linking users by name")
    with serving(project) as server:
        assert_everyone_sees_their_own_notes(server)
