"""Run in a process of its own, since a project cannot change its user model."""

import django
from django.conf import settings
from django.contrib.auth import get_user_model
from django.core.management import call_command
from django.http import HttpResponse
from django.test import Client
from django.urls import path

from authmw.testing import environ_for
from tests.django.conftest import MIDDLEWARE

urlpatterns = [path("", lambda request: HttpResponse(request.user.email))]


def seen(name, **account):
    return Client(**environ_for(name, **account)).get("/").content.decode()


if __name__ == "__main__":
    contrib = [f"django.contrib.{name}" for name in ("auth", "contenttypes", "sessions")]
    settings.configure(
        ALLOWED_HOSTS=["testserver"],
        AUTH_USER_MODEL="custom.Member",
        DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
        INSTALLED_APPS=[*contrib, "authmw.django", "tests.django.custom"],
        MIDDLEWARE=MIDDLEWARE,
        ROOT_URLCONF=__name__,
        SECRET_KEY="a key for these tests alone",
    )
    django.setup()
    call_command("migrate", run_syncdb=True, verbosity=0)
    mira = get_user_model().objects.create(email="mira@example.test")
    strangers = {
        seen("same address", email=mira.email),
        seen("same address and id", email=mira.email, source_id=str(mira.pk)),
        seen("no address", admin=True),
        seen("from phpBB", source_id="7"),
    }
    assert [address.partition("@")[2] for address in strangers] == ["authmw.invalid"] * 4
    assert seen(mira.email, source_id=str(mira.pk)) == mira.email
    assert seen("noor", email="noor@example.test") == "noor@example.test"
