import json
import sqlite3
import unicodedata
from contextlib import closing
from pathlib import Path

import pytest

from authmw.store.foreign import people
from authmw.transfer.sources import phpbb
from tests.store.foreign.sources import Board, attempt, groups_of, md5, objection, on_every_database

SAMPLES = Path(__file__).parents[4] / "shared/data/phpbb"


@pytest.fixture
def board(source):
    return Board(source)


def preset(make_site, board, admin_group=None, **more):
    own = {"url": board.url, "preset": "phpbb", **more}
    return make_site(method="sql", sql=own, admin_group=admin_group)


def test_the_sample_boards_get_phpbbs_results(moved, tmp_path):
    if not SAMPLES.is_dir():
        pytest.skip("the sample board is kept outside the repository")
    with closing(sqlite3.connect(tmp_path / "board.db")) as connection:
        connection.executescript((SAMPLES / "board_public.sql").read_text("utf-8"))
    site = moved("phpbb", f"sqlite:///{tmp_path}/board.db")
    cases = json.loads((SAMPLES / "board_public.expected.json").read_bytes())
    assert cases
    for case in cases:
        got = groups_of(site, case["username"], case["password"])
        assert got in ([case["groups"]] if case["can_login"] else [401, 403]), case["username"]


@on_every_database
def test_a_board(moved, source, clock):
    board = Board(source, "Forum2_")
    board.insert("groups", (3, 0, "ADMINISTRATORS"), (8, 0, "R&amp;D"), (9, 1, "R&amp;D "))
    board.add(1, "Visitor")
    board.add(2, "Mira", type=3, groups=[2, 5, 5], email="m&amp;m@example.test")
    board.add(3, "Crawler", type=2)
    board.add(4, "&lt;A &amp;amp; B&gt;", groups=[3, 9], hash=md5("x&amp;y"))
    board.add(5, "Жанна", clean="жaннa", groups=[8], email="none")
    board.add(6, "Maß O'Neil", clean="mass oʹneil")
    board.add(7, "asleep", type=1)
    board.add(8, "elsewhere", hash="")
    board.add(9, "Νίκος", clean="vίkoσ")
    board.insert("user_group", (5, 5, 1))
    for id, name in enumerate(["banned", "for now", "served", "excused", "by mail"], 10):
        board.add(id, name, email=f"{id}@example.test")
    for id in (2, 10, 13):
        board.ban(id)
    board.ban(11, end=clock.now + 3600)
    board.ban(12, end=clock.now - 3600)
    board.ban(13, exclude=1)
    board.ban(10, exclude=1, end=clock.now - 3600)
    board.ban(email="10@example.test", exclude=1)
    board.ban(email="14@*")
    site = moved("phpbb", board.url, "Forum2_", admin_group="ADMINISTRATORS")
    expected = {
        **dict.fromkeys(["Visitor", "Crawler", "elsewhere", "Mirá", "Mi%", "%", "🌱"], 401),
        **dict.fromkeys(["asleep", "banned", "for now"], 403),
        **{name: [] for name in ["served", "excused", "by mail", "MASS  o'neil", "ΝΊΚΟΣ"]},
        "mIRA": ["ADMINISTRATORS", "REGISTERED"],
        "жАННА": ["R&D"],
    }
    assert {name: groups_of(site, name) for name in expected} == expected
    mira, namesake = attempt(site), attempt(site, "<a &amp; b>", " x&y ")
    assert (mira["is_admin"], mira["user_email"]) == (True, "m&m@example.test")
    assert (namesake["username"], namesake["is_admin"]) == ("<A &amp; B>", False)
    assert namesake["groups"] == ["ADMINISTRATORS (3)", "R&D (9)"]
    assert groups_of(site, "banned", "a wrong one") == 401


def test_a_3_0_board_without_ban_or_config_table(moved, source):
    board, decomposed = Board(source, is_3_0=True), unicodedata.normalize("NFD", "café crème")
    board.add(2, "mira", hash=md5(decomposed))
    board.add(3, "noor", hash=md5("it\\'s old"))
    source.run("UPDATE phpbb_users SET user_pass_convert = 1 WHERE user_id = 3")
    source.run("DROP TABLE phpbb_banlist")
    source.run("DROP TABLE phpbb_config")
    site = moved("phpbb", board.url)
    assert groups_of(site, "mira", decomposed) == groups_of(site, "noor", "it's old") == []


def test_the_import_says_what_it_leaves_behind(board, run_import, make_site):
    board.add(2, "mira", type=3, email=b"m\xeb@example.test")
    board.add(3, "noor")
    board.add(4, "olek", email="olek@Spam.test")
    board.add(5, "pia", email="pia@spam.test")
    board.insert("groups", (8, 0, "REGISTERED"))
    board.ban(3, end=2_100_000_000)
    board.ban(email="*@spam.test")
    board.ban(email="pia@*", exclude=1)
    board.ban(ip="192.0.2.*")
    said = run_import("phpbb", board.url)
    for remark in ("'noor' (until 2036-07-18)", "banned: 'olek'.", "of IP"):
        assert remark in said
    assert "'REGISTERED (8)'" in said
    site = make_site()
    assert [attempt(site, name)["is_admin"] for name in ("mira", "olek")] == [True, False]


def test_batches_lose_nobody_and_no_group(board, monkeypatch):
    monkeypatch.setattr(people, "BATCH", 3)
    for id in range(2, 12):
        board.add(id, f"user{id}", groups=[2])
    read = [(one.place, one.groups) for one in phpbb.read(board.url)]
    assert read == [(f"user_id {id}", ("REGISTERED",)) for id in range(2, 12)]


def test_a_short_name_is_found_among_many_like_it(board, make_site, monkeypatch):
    monkeypatch.setattr(people, "MAX_CANDIDATES", 2)
    for id, name in enumerate(["Яна", "Янина", "Демьян", "Ян"], 2):
        board.add(id, name)
    assert attempt(preset(make_site, board), "ян")["username"] == "Ян"


def test_a_name_that_is_not_utf_8_is_refused_alone(board, run_import):
    board.add(2, "mira")
    board.add(3, b"Zo\xeb", clean="zoe")
    board.add(4, "noor", hash=b"\xeb")
    said = run_import("phpbb", board.url, "--skip-bad-rows", status=3)
    assert "Refused user_id 3: Its name" in said
    assert "1 created, 0 unchanged, 2 refused" in said


@pytest.mark.parametrize(
    ("prefix", "message"),
    [("bb_", "no table bb_users. Did you mean 'phpbb_'?"), ("x; DROP--", "letters, digits")],
)
def test_a_wrong_prefix(board, run_import, prefix, message):
    assert message in run_import("phpbb", board.url, "--table-prefix", prefix, status=1)


def test_phpbb_4_is_refused_since_its_bans_would_be_missed(board, run_import):
    board.source.run("ALTER TABLE phpbb_banlist RENAME TO phpbb_bans")
    assert "phpBB 4" in run_import("phpbb", board.url, status=1)


def test_a_founder_is_an_administrator_only_while_a_founder(board, make_site, clock):
    board.insert("groups", (8, 4, "founders"))
    board.add(2, "mira", type=3)
    board.add(3, "noor", groups=[8])
    site = preset(make_site, board, "founders", superuser_group="founders")
    browser = site.signed_in()
    assert browser.seen()["user"]["is_admin"]
    assert groups_of(site, "noor") == []
    assert objection(site) == ""
    board.source.run("UPDATE phpbb_users SET user_type = 0")
    clock.advance(60)
    assert not browser.seen()["user"]["is_admin"]


def test_an_admin_group_that_anyone_can_join_is_reported(board, make_site):
    board.insert("groups", (8, 4, "Helpers"))
    assert "any member of the board can join" in objection(preset(make_site, board, "Helpers"))


def test_a_rename_keeps_the_session_and_a_ban_ends_it(board, make_site, clock):
    board.add(2, "mira")
    site = preset(make_site, board)
    browser = site.signed_in()
    board.source.run("UPDATE phpbb_users SET username = 'mirabel', username_clean = 'mirabel'")
    clock.advance(60)
    assert attempt(site, "mirabel") == browser.seen()["user"]
    board.ban(2, end=clock.now + 600)
    clock.advance(60)
    assert browser.who() is None
    clock.advance(600)
    assert groups_of(site, "mirabel") == []


def test_a_member_keeps_their_id_as_source_id(moved, board):
    board.add(54, "Mira")
    assert attempt(moved("phpbb", board.url))["source_id"] == "54"
