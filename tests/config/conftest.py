import pytest

from authmw import ConfigError


@pytest.fixture
def refusal(make_site):
    """Return the ConfigError with which a site refuses to start."""

    def start(settings=None, /, **more):
        with pytest.raises(ConfigError) as raised:
            make_site(settings, **more)
        return raised.value

    return start
