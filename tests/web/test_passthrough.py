"""The application's requests and responses go through as they would without authmw."""

import io
import sys

import pytest

from tests.web.raw import FORM, call, environ_for

pytestmark = pytest.mark.both_adapters

TEXT = ("Content-Type", "text/plain")
CACHING = [
    ("cache-control", "public, max-age=3600"),
    ("Expires", "Thu, 01 Jan 2099 00:00:00 GMT"),
    ("CDN-Cache-Control", "max-age=3600"),
    ("Surrogate-Control", "max-age=3600"),
    ("X-Accel-Expires", "3600"),
]


def answering(headers):
    def app(environ, start_response):
        start_response("200 OK", headers)
        return [b"hello"]

    return app


def as_sent(site, headers):
    """ASGI does not keep the case of a header's name."""
    return headers if site.adapter == "wsgi" else [(name.title(), text) for name, text in headers]


class Stream:
    """Starts its response late, as a generator does, and counts what is done to it."""

    def __init__(self):
        self.made = self.closed = 0

    def __call__(self, environ, start_response):
        self._start_response = start_response
        return self

    def __iter__(self):
        self._start_response("200 OK", [TEXT])
        for chunk in (b"one", b"", b"two"):
            self.made += 1
            yield chunk

    def close(self):
        self.closed += 1


@pytest.mark.wsgi_only
def test_the_body_of_a_post_is_left_for_the_application(make_wiki):
    def app(environ, start_response):
        assert environ["wsgi.input"] is stream
        assert stream.tell() == 0
        start_response("200 OK", [TEXT])
        return [stream.read()]

    body, site = b"a=" + b"\xff" * 4998, make_wiki(app=app)
    for cookie in (None, site.signed_in().cookie()):
        stream = io.BytesIO(body)
        sent = {"CONTENT_TYPE": FORM, "CONTENT_LENGTH": "5000", "wsgi.input": stream}
        assert call(site, REQUEST_METHOD="POST", HTTP_COOKIE=cookie, **sent).body == body


def test_our_limits_and_csrf_check_do_not_apply_to_the_application(wiki):
    headers = {"Sec-Fetch-Site": "cross-site", "Content-Type": "image/png"}
    assert wiki.signed_in().post("/wiki/private", b"x" * 100_000, headers).json["user"]


@pytest.mark.wsgi_only
def test_the_environ_gains_our_keys_and_nothing_else_changes(wiki):
    environ = environ_for("/private//a", HTTP_COOKIE=wiki.signed_in().cookie())
    before = dict(environ)
    wiki.auth(environ, lambda status, headers: None)
    assert set(environ) - set(before) == {"authmw.user", "authmw.auth", "REMOTE_USER"}
    assert {key: environ[key] for key in before} == before


@pytest.mark.wsgi_only
def test_the_iterable_is_returned_untouched_and_may_be_abandoned(make_wiki):
    stream, started = Stream(), []
    result = make_wiki(app=stream).auth(environ_for(), lambda *sent: started.append(sent))
    assert result is stream
    assert (stream.made, started) == (0, [])
    assert next(iter(result)) == b"one"
    assert started == [("200 OK", [TEXT, ("Vary", "Cookie")])]
    result.close()
    assert (stream.made, stream.closed) == (1, 1)


@pytest.mark.wsgi_only
def test_a_streamed_response_is_closed_once_and_still_carries_our_cookies(make_wiki):
    stream = Stream()
    browser = make_wiki(app=stream).signed_in(remember=True)
    browser.forget()
    assert browser.get("/wiki/about").body == b"onetwo"
    assert stream.closed == 1
    assert browser.cookie()


@pytest.mark.wsgi_only
def test_write_reaches_the_server(make_wiki):
    def app(environ, start_response):
        start_response("200 OK", [TEXT])(b"written, ")
        return [b"returned"]

    assert make_wiki(app=app).browser().get("/wiki/about").body == b"written, returned"


@pytest.mark.wsgi_only
def test_exc_info_reaches_the_server_and_the_error_page_has_our_cookies(make_wiki):
    def app(environ, start_response):
        start_response("200 OK", [TEXT])
        try:
            raise LookupError("lost")
        except LookupError:
            start_response("500 Oops", [TEXT], sys.exc_info())
        return [b"sorry"]

    site, started = make_wiki(app=app), []
    key = site.signed_in(remember=True).cookie("remember")
    site.auth(environ_for(HTTP_COOKIE=key), lambda *sent: started.append(sent))
    (_, first), (status, second, exc_info) = started
    assert (status, exc_info[0]) == ("500 Oops", LookupError)
    assert first == second
    assert [name for name, _ in second].count("Set-Cookie") == 2


def test_the_application_s_exception_is_the_server_s_to_handle(make_wiki):
    def app(environ, start_response):
        raise LookupError("lost")

    with pytest.raises(LookupError, match="lost"):
        call(make_wiki(app=app))


def test_the_application_s_own_401_is_left_alone(make_wiki, adapter):
    def app(environ, start_response):
        start_response("401 Who", [TEXT, ("WWW-Authenticate", "Bearer")])
        return [b"a token, please"]

    answer = make_wiki(app=app).browser().get("/wiki/api", status=401)
    status = "401 Who" if adapter == "wsgi" else "401 Unauthorized"  # ASGI sends only the number
    assert (answer.status, answer.body) == (status, b"a token, please")
    assert answer.headers.getall("WWW-Authenticate") == ["Bearer"]


@pytest.mark.parametrize(
    ("sent", "merged"),
    [
        ([], "Cookie"),
        ([""], "Cookie"),
        (["Accept-Encoding"], "Accept-Encoding, Cookie"),
        (["Accept,Origin", "Accept-Language"], "Accept, Origin, Accept-Language, Cookie"),
        (["Accept, cookie"], "Accept, cookie"),
        (["X-Cookie"], "X-Cookie, Cookie"),
        (["*"], "*"),
    ],
)
def test_cookie_is_merged_into_vary(make_wiki, sent, merged):
    site = make_wiki(app=answering([TEXT, *(("vary", value) for value in sent)]))
    assert call(site).headers.get_all("Vary") == [merged]


def test_only_a_response_with_a_cookie_of_ours_loses_its_caching(make_wiki):
    headers = [TEXT, ("Set-Cookie", "theme=dark"), *CACHING]
    shared = list(headers)
    site = make_wiki(app=answering(shared))
    browser = site.signed_in(remember=True)
    renewed = call(site, HTTP_COOKIE=browser.cookie("remember")).headers
    assert set(renewed.keys()) == {"Content-Type", "Set-Cookie", "Vary", "Cache-Control"}
    assert renewed.get_all("Cache-Control") == ["private, no-store"]
    assert renewed.get_all("Set-Cookie")[0] == "theme=dark"
    assert len(renewed.get_all("Set-Cookie")) == 3
    kept = as_sent(site, [*headers, ("Vary", "Cookie")])
    for cookie in (None, site.signed_in().cookie()):
        assert call(site, HTTP_COOKIE=cookie).headers.items() == kept
    assert shared == headers


def test_a_bypassed_response_is_not_changed_at_all(make_wiki):
    site = make_wiki(app=answering([TEXT, *CACHING]), bypass="/static")
    key = site.signed_in(remember=True).cookie("remember")
    answer = call(site, "/static/a.css", HTTP_COOKIE=key)
    assert answer.headers.items() == as_sent(site, [TEXT, *CACHING])
