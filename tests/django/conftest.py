"""One Django project for this process, since Django's settings are global."""

import shutil

import django
import pytest
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.db import connections
from django.test import override_settings
from django.urls import set_script_prefix

from authmw import asgi
from authmw.testing import login_as
from tests.django.bridge import as_wsgi
from tests.support.bridge import watch_event_loop
from tests.support.site import MOUNT, Browser

MIDDLEWARE = [
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "authmw.django.middleware.UserMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
]
CONTRIB = ("admin", "auth", "contenttypes", "messages", "sessions")
TEMPLATES = {
    "BACKEND": "django.template.backends.django.DjangoTemplates",
    "APP_DIRS": True,
    "OPTIONS": {"context_processors": ["django.contrib.auth.context_processors.auth"]},
}


@pytest.fixture(scope="session")
def django_database(tmp_path_factory):
    """Return the database's file, and a copy of it that holds empty tables."""
    file = tmp_path_factory.mktemp("django") / "db.sqlite3"
    settings.configure(
        ALLOWED_HOSTS=["localhost", "testserver"],
        DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": file}},
        DEBUG_PROPAGATE_EXCEPTIONS=True,
        INSTALLED_APPS=[*(f"django.contrib.{name}" for name in CONTRIB), "authmw.django"],
        LOGGING_CONFIG=None,
        MIDDLEWARE=MIDDLEWARE,
        PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
        ROOT_URLCONF="tests.django.urls",
        SECRET_KEY="a key for these tests alone",
        STATIC_URL="/static/",
        TEMPLATES=[TEMPLATES],
    )
    django.setup()
    call_command("migrate", verbosity=0)
    connections.close_all()
    return file, shutil.copy(file, file.with_name("empty.sqlite3"))


@pytest.fixture(autouse=True)
def people(django_database):
    """Django's users, of whom each test begins with none."""
    from django.contrib.auth.models import User

    file, empty = django_database
    shutil.copy(empty, file)
    yield User.objects
    connections.close_all()
    set_script_prefix("/")


@pytest.fixture(params=["wsgi", "asgi"])
def interface(request, monkeypatch):
    watch_event_loop(monkeypatch)
    return request.param


@pytest.fixture
def make_project(interface, make_site, clock, database_url):
    """Like `make_site`. A dict gives Django's settings, and keywords give authmw's."""
    overrides, to_close = [], []

    def make(django_settings=None, /, **more):
        overrides.append(override_settings(**(django_settings or {})))
        overrides[-1].enable()
        site = make_site(app=get_wsgi_application(), **more)
        if interface == "asgi":
            shared = {"clock": clock, "database_url": database_url}
            site.asgi = asgi.AuthMiddleware(get_asgi_application(), shared, **more)
            site.browser = lambda **options: Browser(as_wsgi(site.asgi), **options)
            to_close.append(site.asgi)
        return site

    yield make
    for middleware in to_close:
        middleware.close()
    for override in reversed(overrides):
        override.disable()


@pytest.fixture
def site(make_project):
    return make_project()


def visit_as(site, name, browser=None, **account):
    browser = browser or site.browser()
    at_wsgi = Browser(site.auth)  # which shares its sign-ins with the ASGI middleware
    at_wsgi.cookiejar = browser.cookiejar
    login_as(at_wsgi, name, path=f"{MOUNT}/", **account)
    return browser
