import pytest

from tests.support.site import PASSWORD


@pytest.fixture
def site(make_site):
    """A site with an administrator, root, and an ordinary user, mira."""
    site = make_site(admin_group="wardens")
    site.users.add("root", PASSWORD, admin=True)
    site.users.add("mira", PASSWORD, "mira@example.test")
    return site


@pytest.fixture
def admin(site):
    """A browser in which root has just signed in."""
    return site.signed_in("root")
