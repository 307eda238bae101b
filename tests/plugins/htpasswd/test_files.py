import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from authmw import ConfigError
from authmw.files import apachefiles
from authmw.files.textfile import decode
from authmw.passwords.hashing import is_hash
from tests.plugins.htpasswd.conftest import complaint, groups, line, lines, signed_in
from tests.support.examples import ROOT, Visit
from tests.support.servers.process import LOOPBACK, Server, free_port

SAVED = {
    "marked UTF-8": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "big-endian UTF-16": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last line break": lambda text: text.rstrip().encode(),
    "Ctrl-Z": lambda text: text.encode() + b"\x1a",
    "spaced": lambda text: text.replace(":", ":\t ").replace("\n", " \t\n\n  ").encode(),
    "comments": lambda text: text.replace("\n", " # olek\n  #x: olek\n").encode(),
    "a comment in a code page": lambda text: "# Büro\n".encode("cp1252") + text.encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_files_are_read_however_they_were_saved(grouped, file, group_file, saved):
    file.write_bytes(SAVED[saved](lines("zoë", "olek", "mira okafor")))
    group_file.write_bytes(SAVED[saved]('büro: "mira okafor" zoë\n'))
    found = [groups(signed_in(grouped, name)) for name in ("zoë", "olek", "mira okafor")]
    assert found == [["büro"], [], ["büro"]]
    assert complaint(grouped) == ""


def test_a_name_in_a_code_page_is_not_guessed_and_affects_no_other(grouped, file, group_file):
    file.write_bytes(lines("zoë", "mira").encode("cp1252"))
    group_file.write_bytes("staff: zoë mira\nbüro: mira\n".encode("cp1252"))
    for name in ("zoë", "zo\ufffd", "zo"):
        grouped.browser().sign_in_json(name, status=401)
    assert groups(signed_in(grouped)) == ["staff"]
    assert complaint(grouped).count("is not UTF-8; save the file as UTF-8") == 3


def test_a_strict_reading_names_the_line_whatever_the_line_ends():
    with pytest.raises(ValueError, match="line 3 is not UTF-8"):
        decode(b"a\rb\r\n\xeb")


@pytest.mark.parametrize(
    ("text", "members"),
    [
        ("g:a  b\tc", ("a", "b", "c")),
        ('g : \'a b\' "c d" "" o\'neil', ("a b", "c d", "o'neil")),
        (r'g: "a \"b\"" CORP\c CORP\\d "CORP\e"', ('a "b"', r"CORP\c", r"CORP\d", r"CORP\e")),
        ("g: a \\\n  b\\\nc", ("a", "bc")),
        ("g: a#b # c", ("a#b",)),
        ("g: a\u00a0b", ("a\u00a0b",)),
        ("g:", ()),
    ],
)
def test_a_groups_members(text, members):
    assert apachefiles.parse_groups(f"# first\n{text}\n") == [
        apachefiles.GroupLine(2, "g", members)
    ]


def test_further_fields_are_ignored(site, file):
    file.write_text(line("mira")[:-1] + ":Mira Okafor:mira@example.test\n")
    assert signed_in(site).who() == "mira"


@settings(derandomize=True, database=None, max_examples=25, deadline=None)
@given(st.from_regex(apachefiles._MARKED_HASH, fullmatch=True))
def test_a_truncated_hash_is_not_taken_for_a_whole_one(hashed):
    cut = [f"mira:{hashed[:length]}" for length in range(len(hashed))]
    assert all(apachefiles.parse_passwords(text)[0].unfinished for text in cut)
    assert apachefiles.parse_passwords(f"mira:{hashed}")[0].hash == hashed


def test_every_hash_that_the_parser_passes_on_can_be_checked(file, htpasswd):
    for options in ("-m", "-B", "-s", "-d", "-2", "-5 -r 1000"):
        htpasswd(options, "user" + options)
    assert [is_hash(one.hash) for one in apachefiles.parse_passwords(file.read_text())] == [
        True
    ] * 9


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("hunter2\n", "has no colon after the name"),
        ("pia:hunter2\n", "has plain text in place of a hash"),
        ("pia:\n", "has no hash"),
        ("pia:!hunter2\n", "is locked"),
        ("pia:$9$hunter2\n", "has a damaged hash, or a kind that htpasswd does not write"),
        ("pia:hunter2", "has no whole hash and no line break, as if the file were cut short"),
        (line(""), "has no name"),
        (line("p" * 256), "has a name of more than 255 characters"),
        (line("p\x1bia"), "has a name that cannot be a username"),
        (line("Anonymous"), "has a name that cannot be a username"),
        (line("mira"), "repeats the name of line 3"),
    ],
)
def test_init_gives_a_bad_lines_number_but_not_its_text(site, file, text, problem):
    file.write_text("# staff\n\n" + line("mira") + text)
    assert complaint(site) == f"htpasswd.file: line 4 {problem}."
    assert signed_in(site).who() == "mira"


@pytest.mark.parametrize(
    "text",
    ["admins mira", ": mira", "a: noor, olek", "a: noor,mira", "a: MIRA", "a: noor\u00a0mira"],
)
def test_init_reports_a_group_line_that_has_no_effect(grouped, group_file, text):
    group_file.write_text(f"staff: mira someone-who-left\n{text}\n")
    assert complaint(grouped).startswith("htpasswd.group_file: line 2 has ")
    assert groups(signed_in(grouped)) == ["staff"]


def test_init_keeps_its_report_short_and_rejects_an_empty_file(site, file):
    file.write_text("x\n" * 1000)
    assert complaint(site).endswith("; and 995 more.")
    file.write_text("# nobody yet\n")
    assert complaint(site) == "htpasswd.file: it has no users. Add one with htpasswd -B."


def test_the_file_must_be_named_but_need_not_exist_at_start_up(make_site, tmp_path):
    with pytest.raises(ConfigError, match=r"htpasswd\.file: required"):
        make_site(method="htpasswd")
    site = make_site(method="htpasswd", htpasswd={"file": tmp_path / "later"})
    (tmp_path / "later").write_text(line("mira"))
    assert signed_in(site).who() == "mira"


def test_a_hundred_thousand_users(grouped, file, group_file, htpasswd):
    htpasswd("-c -5 -r 1000", "mira")
    hashed = file.read_text().partition(":")[2]
    names = [f"someone.{number}@a-long-domain.example.test" for number in range(100_000)]
    file.write_text("".join(f"{name}:{hashed}" for name in names))
    group_file.write_text("staff: " + " ".join(names))
    assert groups(signed_in(grouped, names[-1])) == ["staff"]


def test_the_example_under_gunicorn(tmp_path, file, group_file, htpasswd):
    shutil.copy(ROOT / "examples/methods/htpasswd.ini", tmp_path)
    htpasswd("-B", "mira")
    scripts, port = Path(sys.executable).parent, free_port()
    for folder in ("site", "site/reports"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "index.html").write_text(folder)
    serve = [scripts / "gunicorn", "--paste", "htpasswd.ini", "--no-control-socket"]
    with Server([*serve, "-b", f"{LOOPBACK}:{port}"], port=port, cwd=tmp_path) as server:
        visit = Visit(server, "/reports/").sign_in()
        assert visit.text == "site/reports"
        group_file.write_text("staff: noor\n")
        assert visit.go("/reports/").status == 403
        htpasswd("-D", "mira")
        assert visit.go("/").path.startswith("/auth/login")
