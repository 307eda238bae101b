import pytest

from tests.support.servers.dirsrv import dirsrv, dirsrv_server  # noqa: F401
from tests.support.servers.slapd import make_slapd, slapd  # noqa: F401


@pytest.fixture
def ldap_site(make_site, slapd):  # noqa: F811
    """Build a site on the test's slapd. Keywords are `ldap.*` settings."""

    def make(settings=None, /, **more):
        return make_site({"method": "ldap", **(settings or {})}, ldap=slapd.settings(**more))

    return make


@pytest.fixture
def site(ldap_site):
    return ldap_site()
