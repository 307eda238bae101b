"""Spellings that a method takes for one username share that name's limit on failed attempts."""

import pytest

from tests.support.fakes import Directory, attempt
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database


class WithDomains(Directory):
    def plain_name(self, username):
        return username.partition("@")[0]

    def login(self, username, password):
        return super().login(self.plain_name(username), password)


@pytest.fixture
def site(make_site):
    return make_site(method=[WithDomains(), "db"])


def test_all_spellings_share_ten_attempts_and_one_unlock(site):
    assert [attempt(site, f"Mira@{number}") for number in range(11)] == [401] * 10 + [429]
    assert attempt(site, "mira", PASSWORD) == 429
    site.users.unlock("mira@any")
    assert attempt(site, "mira@corp", PASSWORD) == 200


def test_a_browser_is_known_under_every_spelling(site):
    own = site.signed_in("mira@corp")
    assert [attempt(site) for _ in range(11)][-1] == 429
    own.sign_in_json("mira")


def test_a_local_account_of_such_a_spelling_gives_no_more_attempts(site):
    site.users.add("mira@corp", "a local word of its own")
    statuses = [attempt(site) for _ in range(9)]
    statuses += [attempt(site, "mira@corp", "a local word of its own"), attempt(site)]
    assert statuses == [401] * 9 + [200, 429]


def test_a_spelling_that_reduces_to_an_empty_name_is_unknown(site):
    assert attempt(site, "@corp", PASSWORD) == 401
