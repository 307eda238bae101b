"""Where secrets come from, and how they are replaced."""

import codecs
import stat
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.config.probe import NEW, OLD, Probe, named
from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


@pytest.fixture
def cookie(make_site):
    """mira's session, signed with the old secret."""
    site = make_site(secret=OLD)
    site.users.add("mira", PASSWORD)
    return site.signed_in().cookie()


@pytest.fixture
def file(tmp_path):
    """Where the site keeps a secret of its own making."""
    return tmp_path / "auth.db.secret"


@pytest.mark.parametrize("both", [f"{NEW}\n{OLD}", [NEW, OLD]], ids=["lines", "list"])
def test_the_first_secret_signs_and_all_verify(make_site, cookie, both):
    rotating, rotated = make_site(secret=both), make_site(secret=NEW)
    assert (rotating.who(cookie), rotated.who(cookie)) == ("mira", None)
    fresh = rotating.signed_in().cookie()
    assert (rotated.who(fresh), make_site(secret=OLD).who(fresh)) == ("mira", None)


def test_a_secret_is_not_split_on_spaces_or_commas(make_site, cookie):
    assert make_site(secret=f"{OLD}, {OLD} {OLD}").who(cookie) is None


def test_the_variable_counts_only_when_neither_form_is_given(
    make_site, cookie, monkeypatch, tmp_path, file
):
    monkeypatch.setenv("AUTHMW_SECRET", OLD)
    (tmp_path / "new").write_text(NEW)
    assert make_site().who(cookie) == "mira"
    assert make_site(secret=NEW).who(cookie) is None
    assert make_site(secret_file=tmp_path / "new").who(cookie) is None
    assert not file.exists()


def test_the_database_url_and_a_methods_secret_have_both_forms(make_site, monkeypatch, tmp_path):
    for form in ("variable", "file"):
        monkeypatch.setenv("AUTHMW_DATABASE_URL", f"sqlite:///{tmp_path}/variable.db")
        monkeypatch.setenv("AUTHMW_PROBE_TOKEN", "variable")
        (tmp_path / "url").write_text(f"sqlite:///{tmp_path}/file.db\n")
        (tmp_path / "token").write_text("file\n")
        files = {"database_url_file": tmp_path / "url", "probe.token_file": tmp_path / "token"}
        probe = Probe()
        make_site(files if form == "file" else {}, database_url=None, method=probe)
        assert probe.settings.token == form
        assert (tmp_path / f"{form}.db").exists()


def test_other_settings_have_no_file_form(make_site, refusal, monkeypatch, tmp_path):
    (tmp_path / "paths").write_text("/private")
    monkeypatch.setenv("AUTHMW_PUBLIC_FILE", str(tmp_path / "paths"))
    make_site(require_login="/").browser().get("/wiki/private", status=302)
    assert named(refusal(public_file="paths")) == ["public_file"]


def test_a_secret_is_required_unless_the_database_is_sqlite(refusal):
    error = refusal(database_url="postgresql://127.0.0.1/site")
    assert "secret: required unless the database is SQLite" in str(error)


SAVED = {
    "no last line end": f"{NEW}\n{OLD}".encode(),
    "Windows": f"{NEW}\r\n{OLD}\r\n\x1a".encode("utf-8-sig"),
    "old Mac": f"{NEW}\r{OLD}\r".encode(),
    "PowerShell": f"{NEW}\r\n{OLD}\r\n".encode("utf-16"),
    "big-endian": codecs.BOM_UTF16_BE + f"{OLD}\n".encode("utf-16-be"),
    "UTF-32": f"{OLD}\n".encode("utf-32"),
    "padded": f"\n  {NEW}\t\n\n {OLD}\xa0\n\n".encode(),
    "two files joined": f"{NEW}\n".encode("utf-8-sig") + f"{OLD}\n".encode("utf-8-sig"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_secret_file_is_read_however_it_was_saved(make_site, cookie, file, way):
    file.write_bytes(SAVED[way])
    assert make_site(secret_file=file).who(cookie) == "mira"
    assert make_site().who(cookie) == "mira"


CORRUPTED = {
    "empty": (b"\n", "empty|32 characters"),
    "cut short": (OLD[:20].encode(), "32 characters"),
    "a comment": (f"# rotated\n{OLD}".encode(), "like a comment"),
    "a banner": (f"{'#' * 40}\n{OLD}".encode(), "like a comment"),
    "commented out": (f"#{NEW}\n{OLD}".encode(), "like a comment"),
    "a code page": (f"{NEW}\n{OLD}é".encode("cp1252"), "line 2 is not UTF-8"),
    "unmarked UTF-16": (OLD.encode("utf-16-le"), "NUL bytes"),
    "huge": (OLD.encode() * 30_000, "larger than"),
}


@pytest.mark.parametrize("way", CORRUPTED)
def test_a_corrupted_secret_file_stops_the_site_and_is_kept(refusal, file, way):
    content, cause = CORRUPTED[way]
    file.write_bytes(content)
    for error in (refusal(secret_file=file), refusal()):
        assert named(error) == ["secret"]
        assert any(one in str(error) for one in cause.split("|"))
        assert OLD[:20] not in str(error)
    assert file.read_bytes() == content


def test_a_missing_secret_file_is_not_replaced_by_a_new_one(refusal, monkeypatch, tmp_path):
    monkeypatch.setenv("AUTHMW_SECRET", OLD)
    error = refusal(secret_file=tmp_path / "run" / "secret")
    assert str(error) == f"secret: secret_file: found no such file under {tmp_path}."
    assert "cannot read" in str(refusal(secret_file=tmp_path))


def test_a_secret_is_made_once_for_its_owner_alone(site, make_site, file):
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    cookie = site.signed_in().cookie()
    assert make_site().who(cookie) == "mira"
    assert make_site(secret=file.read_text()).who(cookie) == "mira"
    file.unlink()
    assert make_site().who(cookie) is None


def test_a_database_in_memory_leaves_no_file(make_site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = make_site(database_url="sqlite://")
    site.users.add("mira", PASSWORD)
    assert site.signed_in().who() == "mira"
    assert list(tmp_path.iterdir()) == []


# A slow disk holds each writer back, so that without a lock all would make a secret of their own.
WORKER = """
import os, sys, time
from authmw import AuthMiddleware

os.umask(0)
os.fsync = lambda descriptor: time.sleep(0.3)
print(flush=True)
sys.stdin.read()
AuthMiddleware(None, database_url=sys.argv[1])
print(open(sys.argv[2]).read(), end="")
"""


@pytest.mark.system
def test_workers_that_start_together_agree_on_one_secret(database_url, file):
    command = [sys.executable, "-c", WORKER, database_url, file]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        workers = [stack.enter_context(subprocess.Popen(command, **pipes)) for _ in range(3)]
        for worker in workers:
            stack.callback(worker.kill)
            worker.stdout.readline()
        for worker in workers:
            worker.stdin.close()
        assert [worker.wait(60) for worker in workers] == [0, 0, 0]
        assert {worker.stdout.read() for worker in workers} == {file.read_text()}
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert list(file.parent.glob("*.secret*")) == [file]
