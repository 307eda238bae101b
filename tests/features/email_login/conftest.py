import pytest

from tests.support.all_features import EVERYTHING, site, with_features

__all__ = ["site"]


@pytest.fixture
def make_site(make_site):
    return with_features(make_site, f"{EVERYTHING} email_login")
