"""Edge cases of second factors: what a factor, or the form that adds one, must not allow."""

import pytest

from tests.support.actions import (
    AUTH,
    ORIGIN,
    App,
    add_passkey,
    enter_code,
    form,
    passkey_options,
    press,
    set_up_app,
    submit,
    use_passkey,
)
from tests.support.authenticator import Authenticator
from tests.support.fakes import count
from tests.support.site import PASSWORD, SAME_ORIGIN

pytestmark = pytest.mark.every_database(mysql=True)

NEW_PASSKEY = f"{AUTH}/account/passkeys/new"


def test_adding_a_factor_does_not_remember_a_browser_that_did_not_ask(site):
    add_passkey(browser := site.signed_in())
    assert (browser.who(), browser.cookie("remember")) == ("mira", None)


def test_starting_to_sign_in_as_another_ends_a_remember_me_token_that_has_no_session(site):
    add_passkey(site.signed_in())
    site.users.add("noor", PASSWORD)
    key = site.signed_in("noor", remember=True).cookie("remember")
    fields = {"username": "mira", "password": PASSWORD}
    site.browser().post_json(f"{AUTH}/login", fields, headers={"Cookie": key}, status=401)
    assert site.who(key) is None


def test_a_code_is_no_second_step_for_someone_who_has_only_a_passkey(site):
    add_passkey(site.signed_in())
    told = site.signed_in().post_json(f"{AUTH}/mfa/totp", {"code": "000000"}, status=401).json
    assert told["error_msg"] == "WRONG_CODE"


def test_the_totp_form_works_once_beside_a_passkey_which_stays(site, clock):
    key = add_passkey(browser := site.signed_in())
    page = browser.get(f"{AUTH}/account/totp/new")
    code = App(clock, page).code()
    other_tab = browser.get(f"{AUTH}/account/totp/new")
    submit(page, 303, code=code)
    submit(other_tab, 400, code=code)
    use_passkey(site.signed_in(), key, "/mfa")


def test_a_reused_code_neither_counts_as_a_failed_attempt_nor_resets_the_count(site, clock):
    app = set_up_app(site.signed_in(), clock)
    wrong, used = app.wrong_code(), app.code_at(0)
    for codes in ([wrong] * 5, [wrong] * 4 + [used], [wrong]):
        browser = site.signed_in()
        for code in codes:
            browser.post_json(f"{AUTH}/mfa/totp", {"code": code}, status=401)
    enter_code(browser, app.code(), 429)


def test_a_copy_of_a_passkey_from_before_it_was_added_is_refused(site):
    key = add_passkey(site.signed_in())
    key.count -= 1
    use_passkey(site.browser(), key, status=401)


def test_a_passkey_response_cannot_be_replayed_while_old_one_time_tokens_are_pruned(site, clock):
    key = add_passkey(site.signed_in(), counts=False)
    page = site.browser().get(f"{AUTH}/login")
    answer = key.get(passkey_options(page))
    submit(page, credential=answer)
    clock.advance(899)
    site.signed_in()
    submit(page, 401, credential=answer)


def test_a_removed_passkey_does_not_come_back_with_its_old_form(site, database_url):
    browser = site.signed_in()
    page = browser.get(NEW_PASSKEY)
    fields = {"credential": Authenticator(ORIGIN).create(passkey_options(page)), "name": "Phone"}
    submit(page, 200, **fields)
    press(browser.get(f"{AUTH}/account/passkeys"), "remove")
    browser.post(NEW_PASSKEY, fields, SAME_ORIGIN, status=400)
    assert count(database_url, "factors") == 0


@pytest.mark.parametrize("other", ["browser", "user"])
def test_a_new_passkey_serves_only_the_browser_and_user_that_asked(site, database_url, other):
    browser = site.signed_in()
    made = Authenticator(ORIGIN).create(passkey_options(browser.get(NEW_PASSKEY)))
    if other == "browser":
        browser = site.signed_in()
    else:
        site.users.add("noor", PASSWORD)
        browser.sign_in("noor")
    submit(browser.get(NEW_PASSKEY), 400, credential=made)
    assert count(database_url, "factors") == 0


@pytest.mark.parametrize(("minutes", "status"), [(59, 200), (60, 400)])
def test_a_totp_set_up_expires_although_its_browser_signs_in_again(
    site, clock, database_url, minutes, status
):
    browser = site.signed_in()
    page = browser.get(f"{AUTH}/account/totp/new")
    clock.advance(minutes=minutes)
    browser.sign_in_json()
    fields = dict(form(page, "code").submit_fields()) | {"code": App(clock, page).code()}
    browser.post(page.request.path, fields, SAME_ORIGIN, status=status)
    assert count(database_url, "factors") == (11 if status == 200 else 0)
