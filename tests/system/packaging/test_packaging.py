"""Installing outside the checkout. No index is asked: dependencies are the test run's own."""

import json
import shutil
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support.examples import ROOT, Visit, add_user, copy_example, run
from tests.support.servers.process import Server, free_port

pytestmark = [
    pytest.mark.system,
    pytest.mark.every_database,
]

PIP = ["-m", "pip", "--isolated", "--disable-pip-version-check", "--no-cache-dir"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation"]
DESCRIBE = """
import json, authmw
from importlib.metadata import distributions, requires
versions = {one.name.lower().replace("_", "-"): one.version for one in distributions()}
print(json.dumps([authmw.__file__, requires("authmw"), versions]))
"""


@pytest.fixture(scope="module")
def repository(tmp_path_factory, missing):
    """A new repository of the tracked files, as they are now."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        missing("git, or the checkout's .git,")
    folder = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", "-z", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.test"]
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", *author, "commit", "--no-gpg-sign", "--no-verify", "-m", "Copy", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository):
    """Built by way of the sdist, so that it shows what either of them lacks."""
    run(sys.executable, "-m", "build", "--no-isolation", cwd=repository)
    (built,) = repository.glob("dist/*.whl")
    return built


@pytest.fixture
def git_url(repository):
    return f"git+{repository.as_uri()}"


def test_the_wheel_holds_the_whole_package_and_its_licence_and_nothing_else(wheel, repository):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    about = {name for name in names if ".dist-info/" in name}
    assert names - about == set(run("git", "ls-files", "authmw", cwd=repository).splitlines())
    assert names >= {
        "authmw/py.typed",
        "authmw/web/templates/style.css",
        "authmw/features/login/templates/login.html",
        "authmw/store/migrations/versions/v0001_first_schema.py",
    }
    assert any(name.endswith("/LICENSE") for name in about)


def new_environment(folder):
    """Make a venv that finds what it lacks in this one. Return its folder of scripts."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    ours = dict.fromkeys(sysconfig.get_path(kind) for kind in ("purelib", "platlib"))
    (packages / "dependencies.pth").write_text("\n".join(ours))
    return folder / "bin"


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_the_flask_example_runs_on_an_installed_copy(request, tmp_path, source):
    scripts, folder = new_environment(tmp_path / "venv"), copy_example("flask", tmp_path)
    python, wanted = scripts / "python", request.getfixturevalue(source)
    run(python, *PIP, "install", *OFFLINE, "--ignore-installed", wanted, cwd=folder)

    location, declared, versions = json.loads(run(python, "-c", DESCRIBE, cwd=folder))
    assert Path(location).is_relative_to(tmp_path / "venv")
    needed = [
        requirement
        for requirement in map(Requirement, declared)
        if not requirement.marker or requirement.marker.evaluate({"extra": ""})
    ]
    assert needed
    assert [one for one in needed if versions[one.name.lower()] not in one.specifier] == []

    add_user(scripts, folder, "mira")
    port = free_port()
    with Server([python, "-m", "flask", "run", "--port", port], port=port, cwd=folder) as server:
        assert "the notes of mira" in Visit(server, "/notes").sign_in().text
