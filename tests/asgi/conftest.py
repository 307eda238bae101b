import pytest

from authmw.asgi import AuthMiddleware
from tests.asgi.wire import echo
from tests.support.site import PASSWORD

RULES = {"require_login": "/private", "require_group": {"staff": "/staff"}}


@pytest.fixture
def settings(clock, database_url):
    return {"clock": clock, "database_url": database_url}


@pytest.fixture
def wrap(settings):
    """Wrap an application in a site that has the user mira, who is in the group staff."""
    made = []

    def make(app=echo, **more):
        made.append(auth := AuthMiddleware(app, settings | RULES | more))
        if not auth.users.find("mira"):
            auth.users.add("mira", PASSWORD, groups=["staff"])
        return auth

    yield make
    for auth in made:
        auth.close()
