"""One method accepts a username whose account belongs to another method."""

import pytest
from passlib.hash import apr_md5_crypt

from authmw import LoginResult, Profile
from tests.support.fakes import Directory, attempt
from tests.support.site import PASSWORD

OTHER_PASSWORD = "walnut ferry quiet lantern"


def heard_by(site):
    heard = []
    site.auth.add_listener(heard.append)
    return heard


def test_a_local_administrator_who_is_in_the_htpasswd_file_too_signs_in(make_site, tmp_path, log):
    file = tmp_path / "htpasswd"
    file.write_text(f"root:{apr_md5_crypt.hash(PASSWORD)}\n")
    site = make_site(method="htpasswd db", htpasswd={"file": file, "link_existing": True})
    root, heard = site.users.add("root", PASSWORD, admin=True), heard_by(site)
    seen = site.signed_in("root").seen()
    assert (seen["user"], seen["method"]) == (root.as_dict(), "db")
    assert "authmw user link root htpasswd" in log.text
    assert [(one.kind, one.method) for one in heard] == [("signed_in", "db")]


def test_the_owning_method_validates_with_its_own_profile_and_nothing_of_the_other_is_stored(
    make_site, foo
):
    bar = Directory("bar")
    make_site(method=bar).signed_in()
    foo.people["mira"] = Profile("mira", "other@example.test", ["staff"])
    site = make_site(method=[foo, bar], foo={"store_password": True})
    seen = site.signed_in().seen()
    assert (seen["method"], seen["user"]["groups"], seen["user"]["user_email"]) == ("bar", [], "")
    assert attempt(make_site(method="db"), "mira", PASSWORD) == 401


@pytest.mark.parametrize(
    ("later", "message"),
    [
        (LoginResult.wrong_password(), "NAME_TAKEN"),
        (LoginResult.unknown_user(), "NAME_TAKEN"),
        (LoginResult.unavailable(), "NAME_TAKEN"),
        (LoginResult.success(Profile("mira")), "NAME_TAKEN"),
        (LoginResult.inactive(), "ACTIVE_ERROR"),
    ],
)
def test_if_no_later_method_accepts_the_answer_is_403(make_site, foo, later, message):
    site = make_site(method=[foo, Directory("bar", login=later)])
    site.users.add("mira", PASSWORD)
    heard = heard_by(site)
    assert site.browser().sign_in_json(status=403).json["error_msg"] == message
    assert [one.kind for one in heard] == ["sign_in_failed"]


@pytest.mark.parametrize("later", ["db", Directory("bar", login=LoginResult.unknown_user())])
def test_a_method_that_accepts_any_password_allows_no_extra_attempts(make_site, clock, later):
    site = make_site(method=[Directory(login=LoginResult.success(Profile("mira"))), later])
    site.users.add("mira", OTHER_PASSWORD)
    assert [attempt(site) for _ in range(11)] == [403] * 10 + [429]
    assert clock.slept[:10] == [0.25] * 10


def test_the_right_local_password_resets_the_failed_attempts(make_site, foo):
    site = make_site(method=[foo, "db"])
    site.users.add("mira", PASSWORD)
    for _ in range(2):
        assert {attempt(site) for _ in range(9)} == {401}
        assert attempt(site, "mira", PASSWORD) == 200


def test_an_autologin_passes_to_the_method_that_owns_the_name(make_site):
    foo, bar = (Directory(name, autologin=Profile("mira")) for name in ("foo", "bar"))
    make_site(method=bar).browser().who()
    assert make_site(method=[foo, bar]).browser().seen()["method"] == "bar"
