"""A Pyramid project with users of its own gains authmw by the manual's guide alone."""

from contextlib import closing

import pytest

from authmw import AuthMiddleware
from tests.support.manual import code_blocks
from tests.support.servers.process import Server, free_port
from tests.support.site import PASSWORD, echo
from tests.system.existing.manual import Project, Reader

pytestmark = pytest.mark.system

NAMES = ("edith", "mira", "zoë")


def serving(project):
    port, ini = free_port(), project.folder / "development.ini"
    ini.write_text(ini.read_text().replace(":6543", f":{port}"))
    return Server(["pserve", ini.name], port=port, **project.options)


def signed_in(server, name, path="/notes"):
    return Reader(server, path).sign_in(name)


def test_the_manuals_steps(tmp_path):
    project = Project("pyramid", tmp_path)
    project.run("alembic -c development.ini upgrade head")
    project.run("python -m notebook.scripts.initialize_db development.ini")
    assert "4 passed" in project.run("pytest tests")
    with serving(project) as server:
        check_the_site(server)
        from_before = signed_in(server, "mira")
        server.stop()
        project.follow("## The steps")
        server.start()
        assert from_before.go("/notes").path == "/auth/login?next=/notes"
        assert Reader(server, "/login").path == "/auth/login?next=/notes"
        check_the_site(server)
        database_url = f"sqlite:///{project.folder}/notebook.sqlite"
        with closing(AuthMiddleware(echo, database_url=database_url)) as auth:
            assert auth.users.find("edith").user_id == 2  # which is mira's key in the project
            check_new_users(server, auth.users)
    assert "4 passed" in project.run("pytest tests")
    check_the_migration(project)
    check_pshell(project)


def check_the_site(server):
    for key, name in enumerate(NAMES, 1):
        reader = signed_in(server, name)
        assert reader.notes == reader.go(f"/notes/{key}").notes == [f"A note of {name}"]
        assert reader.go("/notes/2").status == (403 if name == "zoë" else 200)
    assert "You have logged out." in reader.go("/notes").send("logout-form").text
    assert "/login" in reader.go("/notes").path


def check_new_users(server, users):
    users.delete("zoë")
    for name in ("noor", "zoë"):
        users.add(name, PASSWORD)
        reader = signed_in(server, name, "/notes/3")
        assert reader.status == 403
        assert reader.go("/notes").notes == []
        assert reader.send("add", text="Mine").notes == ["Mine"]


def check_the_migration(project):
    (generated,) = project.folder.glob("notebook/alembic/versions/*link_users*.py")
    operations = [line for line in generated.read_text().splitlines() if " op." in line]
    assert [line.partition("(")[0].strip() for line in operations] == [
        "op.add_column",
        "op.create_index",
    ]


def check_pshell(project):
    ((_, session),) = code_blocks(project.page, "## Using pshell")
    *typed, shown = session.splitlines()
    lines = "".join(f"{line.removeprefix('>>> ')}\n" for line in typed)
    printed = project.run("pshell development.ini", lines)
    assert shown in printed
    assert "Traceback" not in printed
