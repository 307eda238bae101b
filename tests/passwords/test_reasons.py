"""A password that is easy to guess is refused with the reason, wherever it is chosen."""

import pytest

from authmw import AccountError
from authmw.config.settings import Settings
from authmw.passwords.policy import check_new
from tests.support import all_features
from tests.support.actions import AUTH, error, submit
from tests.support.site import PASSWORD

make_site, site = all_features.make_site, all_features.site

LONG_SEQUENCE = "".join(chr(ord("一") + step) for step in range(72))
EXAMPLES = {
    "most common passwords": ["iloveyou", "Trustno1", "1qaz2wsx"],
    "built from the username": ["Okafor1987", "m1r@.0kafor", "quillfeather!", "Tidewater7"],
    "keyboard pattern or a sequence": ["qwertyuiop", "zxcvbnm,./", "abcdefghij", "987654321"],
    "repetition": ["11111111", "x7#x7#x7#", "ж" * 200],
    "date": ["03.10.1987", "1987-03-10!", "Anna19870310"],
    "single word": ["Jennifer", "El3ph@nt7", "Sunshine2024!", "encyclopedia"],
    # Two words, a banned word that is not the user's own, and two ends that differ.
    "Several unrelated words make": ["bluehouse", "n0rthwind", "a" * 72 + LONG_SEQUENCE],
    "blocked passwords": ["Plum Ledger Orbit"],
}


@pytest.mark.parametrize(
    ("reason", "password"),
    [(reason, one) for reason, passwords in EXAMPLES.items() for one in passwords],
    ids=lambda text: ascii(text[:16]),
)
def test_the_message_gives_the_reason_and_nothing_of_the_password(tmp_path, reason, password):
    (blocklist := tmp_path / "blocklist").write_text("plum ledger orbit\n")
    settings = Settings(
        site_name="Tidewater", password_banned_words=("North Wind",), password_blocklist=blocklist
    )
    with pytest.raises(AccountError, match=reason) as caught:
        check_new(password, settings, ("mira.okafor", "quillfeather@example.test"))
    assert str(caught.value).startswith("That password is common or easy to guess. ")
    assert (str(caught.value), caught.value.values) == (caught.value.template, {})


def open_form(site, name):
    """Return a browser, the URL of a form that takes a new password, and its other fields."""
    guest, mira = site.browser(), site.users.find("mira")
    if name == "account":
        return site.signed_in(), f"{AUTH}/account/password", {"old_password": PASSWORD}
    if name == "invitation":
        site.users.invite(site.users.add("noor", None, "noor@example.test"))
        return guest, site.inbox.link(), {}
    if name == "reset":
        submit(guest.get(f"{AUTH}/reset"), email="mira@example.test")
        return guest, site.inbox.link(), {}
    if name == "registration":
        submit(guest.get(f"{AUTH}/register"), email="noor@example.test")
        return guest, site.inbox.link(), {"username": "noor"}
    site.users.add("root", PASSWORD, admin=True)
    if name == "new user":
        return site.signed_in("root"), f"{AUTH}/admin/users/new", {"username": "noor"}
    return site.signed_in("root"), f"{AUTH}/admin/users/{mira.user_id}", {}


@pytest.mark.parametrize(
    "name", ["account", "invitation", "reset", "registration", "new user", "user's page"]
)
@pytest.mark.parametrize(
    ("language", "reason"),
    [("en", "a date"), ("de", "einem Datum"), ("fr", "une date"), ("es", "una fecha")],
)
def test_every_form_gives_the_reason_in_the_visitors_language(site, name, language, reason):
    browser, url, fields = open_form(site, name)
    browser.extra_environ["HTTP_ACCEPT_LANGUAGE"] = language
    typed = dict.fromkeys(["new_password", "repeat_password"], "03.10.1987")
    page = submit(browser.get(url), 400, **typed, **fields)
    assert reason in error(page)
    page.mustcontain(no="03.10.1987")
