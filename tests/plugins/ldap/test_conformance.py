from contextlib import contextmanager
from datetime import timedelta

import pytest

from authmw.testing import PluginConformance
from tests.support.servers.slapd import MIRA
from tests.support.site import PASSWORD


class TestLdap(PluginConformance):
    username = "mira"
    password = PASSWORD
    lag = timedelta(seconds=61)
    test_an_answer_serves_only_the_sign_in_that_asked_for_it = None

    @pytest.fixture(autouse=True)
    def _directory(self, slapd):
        self.slapd = slapd
        own = slapd.settings(start_tls=True, ca_file=slapd.certificates.authority)
        self.settings = {"method": "ldap", "ldap": own}
        self.bad_settings = {"ldap.base_dn": "ou=nobody,dc=example,dc=org"}

    def remove_user(self, users):
        self.slapd.delete(MIRA)

    @contextmanager
    def outage(self):
        self.slapd.stop()
        yield
        self.slapd.start()
