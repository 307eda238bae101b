import pytest
from werkzeug.middleware.proxy_fix import ProxyFix

from tests.support.site import Browser

pytestmark = pytest.mark.every_database


def test_proxy_fix_does_not_let_a_client_pass_for_the_proxy(make_site):
    settings = {"remote_user.header": "X-Remote-User", "trusted_proxies": "127.0.0.1"}
    app = ProxyFix(make_site(settings, method="remote_user").auth)

    def who(peer, forwarded_for):
        headers = {"X-Remote-User": "mira", "X-Forwarded-For": forwarded_for}
        return Browser(app, peer).who(headers=headers)

    assert who("192.0.2.1", "127.0.0.1") is None
    assert who("127.0.0.1", "192.0.2.1") == "mira"
