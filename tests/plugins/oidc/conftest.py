import gc
import logging

import pytest

from tests.plugins.oidc.helpers import BASE_URL
from tests.support.oidc.fake_provider import SECRET, fake_provider


@pytest.fixture
def provider(clock, caplog):
    """The fake provider. Whatever a test does, no code, token or secret may reach the log."""
    caplog.set_level(logging.DEBUG)
    with fake_provider(clock) as provider:
        yield provider
    logged = "\n".join(map(logging.Formatter().format, caplog.get_records("call")))
    assert [secret for secret in (SECRET, *provider.issued) if secret in logged] == []


@pytest.fixture
def deep_json():
    """Pause the GC: a finalizer that it ran at the recursion limit would fail the test."""
    gc.disable()
    yield
    gc.enable()


@pytest.fixture
def oidc_site(make_site, provider):
    def make(**more):
        return make_site(method="oidc db", base_url=BASE_URL, oidc=provider.settings(**more))

    return make


@pytest.fixture
def site(oidc_site):
    return oidc_site()
