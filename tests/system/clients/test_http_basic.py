"""The HTTP Basic guide, followed with unmodified git, pip, cadaver and their real servers."""

import os
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.manual import blocks, files_of, save
from tests.support.servers import proxies
from tests.support.servers.process import LOOPBACK, Server, free_port

PAGE = "how-to/http-basic.md"
# pip sends this in latin-1, and git and cadaver in UTF-8.
PASSWORD = "crème: ledger orbit window"


class Reader:
    """Follows one section of the guide, in a home folder of its own."""

    def __init__(self, folder, stack):
        self.folder, self.port, self._stack = folder, free_port(), stack
        (folder / "askpass").write_text('#!/bin/sh\necho "$PASSWORD"\n')
        (folder / "askpass").chmod(0o700)
        (folder / ".gitconfig").write_text("[user]\nname = Mira\nemail = mira@example.test\n")
        self._environ = {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "HOME": str(folder),
            "LANG": "C.UTF-8",
            "GIT_ASKPASS": str(folder / "askpass"),
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
            "PIP_NO_CACHE_DIR": "1",
            "PIP_TARGET": str(folder / "installed"),
        }
        for name, text in files_of(PAGE).items():
            save(folder, name, text)

    def serve(self, heading):
        """Set the section's server up, start it, and return the section's other commands."""
        first, *rest = blocks(PAGE, "sh", heading)
        _, *commands, serve = self._local(first).splitlines()  # the packages are installed already
        for line in commands:
            self.type(f"{line} --password-stdin" if "user add" in line else line, PASSWORD)
        options = {"port": self.port, "cwd": self.folder, "env": self._environ}
        self.server = self._stack.enter_context(Server(serve.split(), **options))
        return rest

    def type(self, commands, stdin="", password=PASSWORD, fails=False):
        done = subprocess.run(
            ["bash", "-ec", self._local(commands)],
            cwd=self.folder,
            env=self._environ | {"PASSWORD": password},
            input=stdin,
            capture_output=True,
            text=True,
            timeout=120,
            start_new_session=True,
        )
        assert bool(done.returncode) == fails, done.stdout + done.stderr
        return done.stdout + done.stderr if fails else done.stdout

    def _local(self, text):
        return text.replace(":8000", f":{self.port}")


@pytest.fixture
def reader(tmp_path, missing):
    for program in ("git", "cadaver", "curl"):
        shutil.which(program) or missing(program)
    with ExitStack() as stack:
        yield Reader(tmp_path, stack)


def test_git_clones_and_pushes(reader):
    use, make_token = reader.serve("## git")
    reader.type(use)
    # Above 1 MiB, git first asks whether it may push, and then sends the pack in chunks.
    (reader.folder / "copy/large").write_bytes(os.urandom(2_000_000))
    push = "git -C copy push origin HEAD:main"
    reader.type(f"git -C copy add large; git -C copy commit -m Large; {push}")
    assert reader.type("git -C notes.git log --format=%s main") == "Large\nFirst commit\n"

    clone = "git clone http://mira@127.0.0.1:8000/notes.git"
    assert "Authentication failed" in reader.type(f"{clone} a", password="wrong", fails=True)
    token = reader.type(make_token).strip()
    reader.type(f"{clone} b; cmp b/large copy/large", password=token)
    reader.type("git -C copy commit --allow-empty -m Third")
    assert "403" in reader.type(push, password=token, fails=True)
    reader.type("authmw --app gitserver group remove-user developers mira")
    assert "403" in reader.type(push, fails=True)
    assert reader.type("authmw --app gitserver session list") == ""


@pytest.mark.parametrize("example", ["nginx-forward-auth.conf", "Caddyfile"])
def test_git_works_through_forward_auth(reader, example, missing):
    reader.serve("## git")
    plain = "import gitserver; app = gitserver.app.app"  # the same server, without the middleware
    save(reader.folder, "plain.py", plain)
    with (
        proxies.site_folder() as folder,
        proxies.gunicorn(reader.folder, "plain:app") as app,
        proxies.proxy(example, folder, missing, authmw=reader.server, app=app) as front,
    ):
        clone = f"git clone http://mira@{LOOPBACK}:{front.port}/notes.git copy"
        assert "Authentication failed" in reader.type(clone, password="wrong", fails=True)
        reader.type(
            f"{clone}; cd copy; git commit --allow-empty -m First; git push origin HEAD:main"
        )
    assert reader.type("git -C notes.git log --format=%s main") == "First\n"


def add_wheel(folder):
    info = "my_package-1.0.dist-info"
    with zipfile.ZipFile(folder / "my_package-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("my_package.py", "")
        wheel.writestr(f"{info}/METADATA", "Metadata-Version: 2.1\nName: my-package\nVersion: 1.0")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr(f"{info}/RECORD", "")
    return wheel.filename


def test_pip_installs_from_pypiserver(reader):
    [install] = reader.serve("## pip")
    wheel = Path(add_wheel(reader.folder)).name
    upload = f'curl -fsS -u "mira:$PASSWORD" -F :action=file_upload -F content=@{wheel}'
    upload += " http://127.0.0.1:8000/"
    assert "403" in reader.type(upload, fails=True)
    reader.type(f"authmw --app index group add-user maintainers mira; {upload}")

    installed = reader.folder / "installed"
    reader.type(install)
    assert (installed / "my_package.py").exists()
    shutil.rmtree(installed)
    bare = "pip install --index-url http://127.0.0.1:8000/simple/ my-package"
    reader.type(f"{bare} --no-input", fails=True)
    assert not (installed / "my_package.py").exists()
    # pip asks for the username and password only if it gets a 401.
    assert "User for 127.0.0.1" in reader.type(bare, f"mira\n{PASSWORD}\n")
    assert (installed / "my_package.py").exists()


def test_cadaver_reads_and_writes_on_wsgidav(reader):
    [connect] = reader.serve("## WebDAV")
    (reader.folder / ".netrc").write_text(f'machine {LOOPBACK} login mira password "{PASSWORD}"\n')
    (reader.folder / "a.txt").write_text("Field notes")
    files = reader.folder / "files"
    reader.type(
        connect, "mkcol notes\nput a.txt\nlock a.txt\nunlock a.txt\nmove a.txt notes/b.txt\n"
    )
    assert [str(one.relative_to(files)) for one in sorted(files.rglob("*"))] == [
        *("notes", "notes/b.txt")
    ]

    reader.type("authmw --app share group remove-user editors mira")
    said = reader.type(connect, "ls notes\nget notes/b.txt c.txt\ndelete notes/b.txt\nput a.txt\n")
    assert (reader.folder / "c.txt").read_text() == "Field notes"
    assert said.count("403 Forbidden") == 2
    assert [one.name for one in files.rglob("*.txt")] == ["b.txt"]
