"""A Django project with users of its own gains authmw by the manual's guide alone."""

from contextlib import closing

import pytest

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
