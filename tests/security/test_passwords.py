import codecs
import gzip

import pytest
from zxcvbn.frequency_lists import FREQUENCY_LISTS

from authmw import AccountError, ConfigError, Unavailable
from authmw.config.settings import Settings
from authmw.passwords.policy import check_new
from tests.support.actions import AUTH, error, submit
from tests.support.fakes import attempt
from tests.support.site import PASSWORD

LEAKED = "Xq7vnwérk92z"


def test_the_3000_commonest_that_are_long_enough_are_refused():
    common = [one for one in FREQUENCY_LISTS["passwords"] if len(one) >= 8][:3000]
    assert len(common) == 3000
    settings = Settings()
    for password in common:
        with pytest.raises(AccountError, match="common"):
            check_new(password, settings, ())


@pytest.mark.parametrize("password", [PASSWORD, "QZVKWJXHPLMD", "730594182670415", "§~}^|{;¿)<"])
def test_no_class_of_character_is_required(site, password):
    site.users.add("noor", password)
    assert attempt(site, "noor", password) == 200


def test_a_password_does_not_expire(site, clock):
    clock.advance(days=3650)
    assert site.signed_in().who() == "mira"


def test_case_and_spaces_count(site):
    typed = (PASSWORD.upper(), f"{PASSWORD} ", f" {PASSWORD}", PASSWORD[:-1], PASSWORD)
    assert [attempt(site, "mira", one) for one in typed] == [401, 401, 401, 401, 200]


def test_a_new_site_has_no_accounts(make_site):
    assert make_site().users.all() == []


@pytest.mark.parametrize(
    "word", ["northwind", "NORTH-wind", "North wind", "ｎörthwind", "xnorthwinds"]
)
def test_a_banned_word_is_refused_and_named(make_site, word):
    site = make_site(password_banned_words="Acme, North Wind")
    site.users.add("mira", PASSWORD)
    page, new = site.signed_in().get(f"{AUTH}/account/password"), f"quince {word} violin moss"
    page = submit(page, 400, old_password=PASSWORD, new_password=new, repeat_password=new)
    assert "may not contain 'North Wind'" in error(page)
    assert attempt(site, "mira", PASSWORD) == 200


@pytest.mark.parametrize("words", ["lilac meadow", "the feather", "north of wind"])
def test_a_banned_word_does_not_match_by_chance_or_as_part_of_a_banned_phrase(make_site, words):
    site = make_site(password_banned_words="Acme\nThe North Wind")
    assert site.users.add("mira", f"{words} trumpet fjord")


@pytest.mark.parametrize(
    ("mark", "encoding", "end"),
    [(b"", "utf-8", "\n"), (codecs.BOM_UTF8, "utf-8", " \r\n"), (b"", "utf-16", "\r")],
)
def test_a_listed_password_is_refused_however_the_file_was_saved(
    make_site, tmp_path, mark, encoding, end
):
    (file := tmp_path / "leaked.txt").write_bytes(mark + f"{LEAKED}{end}other".encode(encoding))
    site = make_site(password_blocklist=file)
    for password in (LEAKED, LEAKED.upper()):
        with pytest.raises(AccountError, match="common"):
            site.users.add("mira", password)
    assert site.users.add("mira", f"{LEAKED}-k4")
    assert make_site().users.add("noor", LEAKED)


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
def test_no_line_of_a_leaked_list_affects_another(make_site, tmp_path, mark):
    western, broken = "Zt4\u20acmñ-Kw8\u2026q", "Vb3\x0cLm7\x1cQz9"
    lines = [western.encode("cp1252"), b"\x81\x8f\xff", *[b"filler"] * 100, b"nu\0l"]
    lines += [LEAKED.encode(), broken.encode(), b"cut short \xc3"]
    (file := tmp_path / "leaked.txt").write_bytes(mark + b"\n".join(lines))
    site = make_site(password_blocklist=file)
    for password in (western, LEAKED, broken):
        with pytest.raises(AccountError, match="common"):
            site.users.add("mira", password)
    assert site.users.add("mira", PASSWORD)


@pytest.mark.parametrize(
    "data", [gzip.compress(b"one\ntwo\n", mtime=0), "one\ntwo\n".encode("utf-16-le")]
)
def test_a_list_in_which_no_line_could_match_stops_the_start(make_site, tmp_path, data):
    (tmp_path / "leaked").write_bytes(data)
    with pytest.raises(ConfigError, match="compressed, or UTF-16"):
        make_site(password_blocklist=tmp_path / "leaked")


def test_no_password_is_accepted_while_the_list_is_gone_and_old_ones_work(make_site, tmp_path):
    (file := tmp_path / "leaked.txt").write_text("other")
    site = make_site(password_blocklist=file)
    site.users.add("mira", PASSWORD)
    for spoil in (lambda: file.write_text(""), file.unlink):
        spoil()
        with pytest.raises(Unavailable, match="password_blocklist"):
            site.users.add("noor", PASSWORD)
    assert attempt(site, "mira", PASSWORD) == 200


def test_a_list_that_would_refuse_nothing_or_too_much_stops_the_start(make_site, tmp_path):
    (tmp_path / "empty").write_text("\n")
    for name in ("empty", "absent"):
        with pytest.raises(ConfigError, match=f"password_blocklist: .*{name}"):
            make_site(password_blocklist=tmp_path / name)
    with pytest.raises(ConfigError, match=r"password_banned_words: .*'Co'"):
        make_site(password_banned_words="Acme, Co")
