import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from authmw.files.apachefiles import MAX_BYTES
from tests.plugins.htpasswd.conftest import (
    complaint,
    groups,
    is_kept_waiting,
    line,
    lines,
    signed_in,
)
from tests.support.site import PASSWORD


def at(worker, browser):
    """The same browser, as another worker sees it."""
    other = worker.browser()
    for cookie in browser.cookiejar:
        other.cookiejar.set_cookie(cookie)
    return other


def let_rest(browser, clock):
    """Let the worker see that the files have not changed for a while."""
    browser.who()
    clock.advance(3)
    browser.who()


@pytest.mark.parametrize("name", ["mira", "olek"])
@pytest.mark.parametrize("edit", [("-D",), ("-B", "a new password")], ids=["removed", "changed"])
@pytest.mark.parametrize("fresh", [False, True])
def test_htpasswd_ends_sessions_and_remember_me_tokens_at_once(
    site, worker, file, htpasswd, name, edit, fresh
):
    file.write_text(line("pia") + lines("noor", "mira", "olek"))
    browser, closed = signed_in(site, name, remember=True), signed_in(site, name, remember=True)
    closed.forget()
    bystander, before = signed_in(site, "pia"), file.read_bytes()
    htpasswd(edit[0], name, *edit[1:])
    site = worker() if fresh else site
    assert [at(site, one).who() for one in (browser, closed, bystander)] == [None, None, "pia"]
    file.write_bytes(before)
    assert (browser.who(), closed.who()) == (None, None)


def test_removals_from_the_end_one_after_another_each_hold_at_once(site, htpasswd):
    for name, browser in [(name, signed_in(site, name)) for name in ("olek", "mira")]:
        htpasswd("-D", name)
        assert browser.who() is None


def test_an_edit_that_changes_neither_size_nor_times_is_seen(site, file, monkeypatch):
    frozen, stat = file.stat(), Path.stat
    monkeypatch.setattr(
        Path, "stat", lambda path, **kw: frozen if path == file else stat(path, **kw)
    )
    browser = signed_in(site)
    site.clock.advance(1.9)
    assert browser.who() == "mira"
    file.write_text(line("noor") + line("mira", "another") + line("olek"))
    site.clock.advance(60)
    assert browser.who() is None


@pytest.mark.parametrize("how", ["in place", "new inode", "link", "folder's link"])
def test_a_file_of_the_same_size_and_date_is_seen(make_site, tmp_path, clock, how):
    old, new = tmp_path / "1/users", tmp_path / "2/users"
    for path, password in [(old, PASSWORD), (new, "another")]:
        path.parent.mkdir()
        path.write_text(line("mira", password))
        os.utime(path, (1, 1))
    (tmp_path / "now").symlink_to("1")
    (tmp_path / "users").symlink_to("now/users")
    site = make_site(method="htpasswd", htpasswd={"file": tmp_path / "users"})
    browser = signed_in(site)
    let_rest(browser, clock)
    if how == "in place":
        old.write_bytes(new.read_bytes())
        os.utime(old, (1, 1))
    elif how == "new inode":
        new.replace(old)
    else:
        (tmp_path / "next").symlink_to(new if how == "link" else new.parent)
        (tmp_path / "next").replace(tmp_path / ("users" if how == "link" else "now"))
    assert browser.who() is None
    site.browser().sign_in_json("mira", "another")


def test_a_request_costs_one_stat_for_each_file(grouped, file, group_file, clock, monkeypatch):
    browser, calls = signed_in(grouped), []
    let_rest(browser, clock)
    clock.slept.clear()

    def spy(name, real):
        return lambda path, *more, **kw: calls.append((name, path)) or real(path, *more, **kw)

    for name in ("stat", "open"):
        monkeypatch.setattr(Path, name, spy(name, getattr(Path, name)))
    assert groups(browser) == ["staff"]
    assert (calls, clock.slept) == ([("stat", file), ("stat", group_file)], [])


def test_a_new_worker_serves_a_good_session_without_waiting(grouped, worker, group_file, clock):
    browser = signed_in(grouped)
    clock.slept.clear()
    assert groups(at(worker(group_file=group_file), browser)) == ["staff"]
    assert clock.slept == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_truncated_at_any_byte_signs_nobody_out(site, file, meanwhile, encoding):
    whole = ("# staff\n" + lines("noor", "zoë")).encode(encoding)
    file.write_bytes(whole)
    browser = signed_in(site, "zoë")
    for length in range(len(whole)):
        file.write_bytes(whole[:length])
        meanwhile(lambda: None, lambda: None, lambda: file.write_bytes(whole))
        assert browser.who() == "zoë", length


@pytest.mark.parametrize("kept", ["", line("noor"), line("noor")[:-1], line("noor") + "mi"])
def test_a_new_worker_waits_for_the_writer_too(site, worker, file, meanwhile, kept):
    browser, whole = signed_in(site), file.read_text()
    for visit in (lambda fresh: at(fresh, browser), lambda fresh: signed_in(fresh)):
        file.write_text(kept)
        meanwhile(lambda: file.write_text(whole))
        assert visit(worker()).who() == "mira"


@pytest.mark.parametrize("kept", ["", "#" * 8191 + "\n"], ids=["empty", "one buffer"])
def test_a_stalled_copy_is_an_outage_until_it_has_lasted(site, worker, file, clock, kept):
    patient, early, whole = signed_in(site), signed_in(site), file.read_text()
    file.write_text(kept)
    fresh = worker()
    assert is_kept_waiting(at(fresh, patient))
    clock.advance(29)
    assert is_kept_waiting(at(fresh, patient))
    clock.advance(1)
    assert at(fresh, early).who() is None
    file.write_text(whole)
    assert patient.who() == "mira"


def test_a_file_that_lost_its_last_lines_is_not_trusted_as_it_grows_back(site, file):
    file.write_text(lines("a", "b", "noor", "mira", "olek"))
    browser = signed_in(site)
    for kept in (["a"], ["a", "b"], ["a", "b", "noor"]):
        file.write_text(lines(*kept))
        assert is_kept_waiting(browser)
    file.write_text(lines("a", "b", "noor", "mira"))
    assert browser.who() == "mira"


@pytest.mark.parametrize("kept", [2, 5, 20, len(line("mira")) - 2])
def test_a_file_that_stops_inside_a_line_is_never_trusted(site, worker, file, clock, kept, caplog):
    browser, earlier, whole = signed_in(site), signed_in(site, "noor"), file.read_text()
    file.write_text(line("noor") + line("mira")[:kept])
    fresh = worker()
    for _ in range(2):
        assert is_kept_waiting(at(fresh, browser))
        assert at(fresh, earlier).who() == "noor"
        clock.advance(minutes=10)
    assert "htpasswd.file: it stops in the middle of line 2." in caplog.text
    file.write_text(whole)
    assert browser.who() == "mira"


@pytest.mark.parametrize("last", [line("olek")[:-1], "locked:!", "# the end"])
def test_a_last_line_needs_no_line_break(site, file, htpasswd, last):
    file.write_text(line("mira") + last)
    browser = signed_in(site)
    htpasswd("-D", "mira")
    assert browser.who() is None


def test_the_wait_for_a_file_that_keeps_changing_is_bounded(site, file, meanwhile):
    browser, whole = signed_in(site), file.read_text()
    edits = iter(range(100))
    file.write_text(line("noor"))
    meanwhile(*[lambda: file.write_text(line(f"user{next(edits)}"))] * 100)
    assert is_kept_waiting(browser)
    assert next(edits) == 16
    file.write_text(whole)
    assert browser.who() == "mira"


def test_requests_during_real_rewrites_sign_nobody_out(make_site, file, htpasswd, clock):
    file.write_text(lines(*(f"user{number}" for number in range(2000)), "mira"))
    real_waits = SimpleNamespace(time=clock.time, sleep=time.sleep)
    site = make_site(method="htpasswd", htpasswd={"file": file}, clock=real_waits)
    browser = signed_in(site)
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(lambda: [htpasswd("-s", "user7", str(n)) for n in range(20)])
        while not writer.done():
            assert browser.get("/wiki/auth/me", status="*").status_int in (200, 503)
        writer.result()
    assert browser.who() == "mira"


def test_groups_follow_the_file_and_leave_those_given_by_hand(grouped, group_file, site):
    browser = signed_in(grouped)
    grouped.users.add_to_group("mira", "by hand")
    group_file.write_text("admins: mira\nstaff: noor\n")
    assert groups(browser) == ["admins", "by hand"]
    group_file.write_text("")
    assert groups(browser) == ["by hand"]
    group_file.write_text("staff: mira")
    assert groups(browser) == ["by hand", "staff"]
    assert groups(at(site, browser)) == ["by hand"]


def test_a_group_file_truncated_at_any_byte_changes_nothing(grouped, group_file, meanwhile):
    whole = b'admins: mirabel "mira okafor"\nstaff: noor mira\n'
    group_file.write_bytes(whole)
    browser = signed_in(grouped)
    for length in range(len(whole)):
        group_file.write_bytes(whole[:length])
        meanwhile(lambda: group_file.write_bytes(whole))
        assert groups(browser) == ["staff"], length


@pytest.mark.parametrize("kept", ["admins: mira", 'admins: "mira', "admins: mira\\\n"])
def test_a_group_file_that_stays_truncated_grants_nothing(worker, file, group_file, clock, kept):
    file.write_text(lines("mira", "mirabel"))
    group_file.write_text(kept)
    site = worker(group_file=group_file)
    browser = signed_in(site)
    clock.advance(minutes=10)
    assert groups(browser) == []
    assert complaint(site).startswith("htpasswd.group_file: line 1 ")


def test_a_truncated_name_that_matches_a_former_member_is_not_trusted(grouped, group_file):
    group_file.write_text("admins: mirabel\n")
    browser = signed_in(grouped)
    group_file.write_text("admins: mira")
    assert groups(browser) == []


def test_local_accounts_work_while_the_file_is_missing(make_site, tmp_path):
    site = make_site(method="htpasswd db", htpasswd={"file": tmp_path / "absent"})
    site.users.add("local", PASSWORD)
    assert signed_in(site, "local").who() == "local"


def too_large(path):
    path.touch()
    os.truncate(path, MAX_BYTES + 1)


FAULTS = {
    "No such file": lambda path: None,
    "not a regular file": os.mkfifo,
    "levels of symbolic links": lambda path: path.symlink_to(path),
    "NUL bytes": lambda path: path.write_bytes(line("mira").encode("utf-16-le")),
    "larger than": too_large,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("key", ["file", "group_file"])
def test_a_file_that_cannot_be_read_is_an_outage(make_site, file, group_file, clock, key, fault):
    files = {"file": file, "group_file": group_file}
    site = make_site(method="htpasswd", htpasswd=files)
    browser = signed_in(site)
    let_rest(browser, clock)
    away = files[key].rename(file.with_name("away"))
    FAULTS[fault](files[key])
    assert is_kept_waiting(browser)
    for name, password in [("mira", PASSWORD), ("mira", "wrong"), ("nobody", PASSWORD)]:
        site.browser().sign_in_json(name, password, status=503)
    assert complaint(site).startswith(f"htpasswd.{key}: cannot read {files[key]}: ")
    assert fault in complaint(site)
    away.replace(files[key])
    assert groups(browser) == ["staff"]
