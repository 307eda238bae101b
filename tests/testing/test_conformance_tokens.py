"""The conformance suite catches a method that counts on a session behind every row."""

import pytest

from authmw import Profile
from tests.testing.test_conformance import Sound, suite_for

pytestmark = pytest.mark.every_database


class KeepsData(Sound):
    def row(self, username, password):
        return Profile("mira", session_data={"name": "mira"})


class NeedsData(KeepsData):
    def validate_session(self, user_row):
        return self.knows(user_row.session_data["name"])


class NeedsAnId(Sound):
    def validate_session(self, user_row):
        return user_row.session_id > 0


class TrustsNoData(KeepsData):
    def validate_session(self, user_row):
        return user_row.session_data is None or self.knows("mira")


class RefusesNoData(KeepsData):
    def validate_session(self, user_row):
        return user_row.session_data is not None


@pytest.mark.parametrize("plugin", [NeedsData, NeedsAnId])
def test_a_method_that_raises_for_an_api_token_fails(plugin):
    with pytest.raises(AssertionError, match=r"(?s)no session_id got 503.*TypeError"):
        suite_for(plugin)().test_the_user_keeps_one_account_and_the_session()


def test_a_method_that_accepts_an_api_token_unchecked_fails():
    with pytest.raises(AssertionError, match="token with no session_data outlived"):
        suite_for(TrustsNoData)().test_a_removed_user_is_signed_out()


def test_a_method_that_refuses_an_api_token_passes():
    suite_for(RefusesNoData)().test_the_user_keeps_one_account_and_the_session()
