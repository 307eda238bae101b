import sqlite3
from contextlib import closing, contextmanager

import pytest

from authmw.testing import PluginConformance
from tests.plugins.htpasswd.conftest import complaint, groups, line, lines, signed_in
from tests.support.site import PASSWORD


class TestConformance(PluginConformance):
    username, password = "mira", PASSWORD
    test_an_answer_serves_only_the_sign_in_that_asked_for_it = None

    @pytest.fixture(autouse=True)
    def _files(self, file, group_file, htpasswd):
        htpasswd("-B", "mira")
        self.file, self.htpasswd = file, htpasswd
        self.settings = {"method": "htpasswd", "htpasswd": {"file": file, "group_file": group_file}}
        self.bad_settings = {"htpasswd.group_file": file.with_name("absent")}

    def remove_user(self, users):
        self.htpasswd("-D", "mira")

    @contextmanager
    def outage(self):
        away = self.file.rename(self.file.with_name("away"))
        yield
        away.rename(self.file)


@pytest.mark.parametrize(
    "options",
    ["", "-m", "-B", "-B -C 4", "-B -C 8", "-s", "-d", "-2", "-5", "-2 -r 1000", "-5 -r 5000"],
)
def test_every_hash_that_htpasswd_writes(site, file, htpasswd, options):
    for name, password in [("mira", "plum: 7#"), ("Zoë Ōkafor", "жук é"), ("灯台", "灯台 🔑")]:
        htpasswd(options, name, password)
        hashed = file.read_text().partition(f"{name}:")[2].split()[0]
        for guess in ("x" + password[1:], hashed, "{CRYPT}" + hashed):
            site.browser().sign_in_json(name, guess, status=401)
        assert site.browser().sign_in_json(name, password).json["user"]["username"] == name
    assert complaint(site) == ""


@pytest.mark.parametrize(("options", "counted"), [("-d", 8), ("-B", 72)])
def test_a_password_that_htpasswd_cut_short_works_whole(site, htpasswd, options, counted):
    password = "plum ledger " * 10
    htpasswd(options, "mira", password)
    site.browser().sign_in_json("mira", password)
    site.browser().sign_in_json("mira", password[: counted - 1], status=401)


@pytest.mark.parametrize("password", [PASSWORD, "plumledgeror2", "{PLAIN}plum", "!"])
def test_plain_text_never_matches_even_in_the_shape_of_des(site, htpasswd, password):
    htpasswd("-p", "mira", password)
    site.browser().sign_in_json("mira", password, status=401)
    site.browser().sign_in_json("mira", "plum", status=401)


@pytest.mark.parametrize(
    "value", ["!", "*0", "$y$j9T$abc$def", "$apr1$short", "!" + line("")[1:-1]]
)
def test_a_locked_or_unknown_hash_ends_sessions_and_hides_later_lines(site, file, value):
    browser = signed_in(site)
    file.write_text(f"mira:{value}\n" + lines("mira", "Mira"))
    assert browser.who() is None
    for name, password in [("mira", value), ("mira", PASSWORD), ("Mira", PASSWORD)]:
        site.browser().sign_in_json(name, password, status=401)


def test_of_two_lines_for_a_name_the_first_counts(site, file):
    file.write_text(line("mira") + line("mira", "another"))
    site.browser().sign_in_json("mira", "another", status=401)
    assert signed_in(site).who() == "mira"


def test_a_name_may_be_typed_in_any_case_or_form(site, file):
    file.write_text(lines("Zoë", "می\u200cرا"))
    assert signed_in(site, "ZOE\u0308").who() == "Zoë"
    assert signed_in(site, "می\u200cرا").who() == "می\u200cرا"


@pytest.mark.parametrize("namesake", ["Mira", "ｍｉｒａ", "mi\u200dra"])
@pytest.mark.parametrize("password", [PASSWORD, "the namesake's own"])
def test_a_namesake_never_opens_the_account(site, file, htpasswd, namesake, password):
    browser = signed_in(site)
    htpasswd("-m", namesake, password)
    site.browser().sign_in_json(namesake, password, status=401)
    assert "line 4 has a name that differs from line 2's" in complaint(site)
    assert browser.who() == signed_in(site).who() == "mira"
    htpasswd("-D", "mira")
    site.browser().sign_in_json(namesake, password, status=403)
    site.browser().sign_in_json("mira", password, status=403)
    assert browser.who() is None


@pytest.mark.parametrize("namesake", ["Mira", "mira "])
def test_a_namesake_put_first_gets_neither_account_nor_session(site, file, namesake):
    browser = signed_in(site)
    file.write_text(lines(namesake, "mira"))
    assert browser.who() is None
    assert site.browser().sign_in_json(namesake, status="*").status_int in (401, 403)


def test_linking_hands_the_account_to_a_new_spelling(site, file):
    before = signed_in(site).seen()["user"]["user_id"]
    file.write_text(line("Mira"))
    site.users.link("mira", "htpasswd")
    assert signed_in(site).seen()["user"]["user_id"] == before


def test_a_member_in_another_case_is_someone_else(grouped, group_file):
    group_file.write_text("admins: Mira\nstaff: mira\n")
    assert groups(signed_in(grouped, "Mira")) == ["staff"]


def test_two_files_under_two_names_keep_their_users_apart(make_site, file, tmp_path):
    other = tmp_path / "guests"
    other.write_text(line("pia") + line("mira", "another") + "broken\n")
    site = make_site(
        method="guests staff",
        staff={"plugin": "htpasswd", "file": file},
        guests={"plugin": "htpasswd", "file": other},
    )
    assert signed_in(site).seen()["method"] == "staff"
    assert signed_in(site, "pia").seen()["method"] == "guests"
    site.browser().sign_in_json("mira", "another", status=403)
    assert complaint(site) == "guests.file: line 3 has no colon after the name."


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_the_hash_is_not_stored(site, file, htpasswd, tmp_path):
    htpasswd("-B", "mira")
    signed_in(site, remember=True)
    hashed = file.read_text().partition("mira:")[2].split()[0]
    with closing(sqlite3.connect(tmp_path / "auth.db")) as database:
        dump = "\n".join(database.iterdump())
    assert "mira" in dump
    assert hashed[7:29] not in dump
    assert hashed[29:] not in dump


@pytest.mark.parametrize("members", ["mira\u200b", "\u200bmira", "mira, noor", "Mira", "m\u0456ra"])
def test_a_misspelt_member_gets_no_group_and_skips_no_mfa(make_site, file, group_file, members):
    file.write_text(lines("mira", "ines"))
    group_file.write_text(f"finance: {members}\n", encoding="utf-8")
    files = {"file": file, "group_file": group_file}
    site = make_site(method="htpasswd", htpasswd=files, features="totp", require_mfa="finance")
    assert site.browser().sign_in_json("mira", status="*").json["status"] == "LOGIN_CONTINUE"
    assert site.users.find("mira").groups == ()
    assert signed_in(site, "ines").who() == "ines"
    assert "in another spelling" in complaint(site)
