"""The bridge that runs the other tests through ASGI, and its check on the event loop."""

import pytest

from authmw.asgi.threads import Pool
from tests.support.site import echo
from tests.web.raw import call

pytestmark = pytest.mark.wsgi_only  # which keeps the options from replacing the fixture below


@pytest.fixture
def adapter():
    return "asgi"


@pytest.fixture
def stop_using_threads(monkeypatch):
    async def run_here(pool, function, *arguments):
        return function(*arguments)

    return lambda: monkeypatch.setattr(Pool, "run", run_here)


def test_the_scope_is_what_uvicorn_makes(make_wiki):
    def app(environ, start_response):
        scope.update(environ["asgi.scope"])
        return echo(environ, start_response)

    scope = {}
    call(make_wiki(app=app), "/caf\xc3\xa9 \xff", QUERY_STRING="a=%20", HTTP_X_NOTE="b")
    assert (scope["root_path"], scope["path"]) == ("/wiki", "/wiki/café \ufffd")
    assert (scope["raw_path"], scope["query_string"]) == (b"/wiki/caf%C3%A9%20%FF", b"a=%20")
    assert (b"x-note", b"b") in scope["headers"]
    assert scope["client"][0] == "192.0.2.1"


def test_a_test_that_sends_remote_user_fails(wiki):
    with pytest.raises(pytest.fail.Exception, match="wsgi_only"):
        call(wiki, REMOTE_USER="mira")


def test_a_session_lookup_on_the_event_loop_fails_the_test(site, stop_using_threads):
    browser = site.signed_in()
    stop_using_threads()
    with pytest.raises(pytest.fail.Exception, match=r"waited for: .*a prepared query"):
        browser.who()


@pytest.mark.parametrize("work", ["SQL", "a password hash", "a plugin's hook"])
def test_a_sign_in_on_the_event_loop_fails_the_test(site, stop_using_threads, work):
    site.signed_in()
    stop_using_threads()
    with pytest.raises(pytest.fail.Exception, match=f"waited for: .*{work}"):
        site.browser().sign_in_json()
