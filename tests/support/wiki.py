"""Sites whose users come from a fake directory. tests/conftest.py offers them to every test."""

import pytest

from authmw import Profile
from tests.support.fakes import Directory


@pytest.fixture
def directory():
    """Knows mira, who is in no group, and three users who are."""
    directory = Directory()
    for name, groups in {"sam": ["staff"], "aud": ["audit"], "bo": ["staff", "audit"]}.items():
        directory.people[name] = Profile(name, groups=groups)
    return directory


@pytest.fixture
def make_wiki(make_site, directory):
    """Build sites whose method hashes no password, which keeps many small tests quick."""
    return lambda **settings: make_site(method=directory, **settings)


@pytest.fixture
def wiki(make_wiki):
    return make_wiki(require_login="/private", require_group={"staff": "/staff"})
