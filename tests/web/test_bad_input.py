"""Bad input gets a clear 4xx: never a 500, a hang or a redirect off the site."""

import encodings
import io
import json
import re
from urllib.parse import quote, urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st

from authmw import Profile
from tests.support.site import PASSWORD
from tests.web.raw import (
    FORM,
    JSON,
    MIRA,
    MULTIPART,
    assert_on_this_site,
    call,
    multipart,
    part,
    post,
    seeded,
)

pytestmark = [pytest.mark.every_database, pytest.mark.both_adapters]

GOOD = urlencode(MIRA).encode()
FIELDS = ["username", "password", "remember", "next", "csrf_token"]
ROUTES = ["/auth/login", "/auth/logout"]


class Trickle(io.BytesIO):
    def read(self, size):
        return super().read(min(size, 3))


class Dropped:
    def read(self, size):
        raise ConnectionResetError


def refusal(answer):
    assert "Set-Cookie" not in answer.headers
    return answer.status


def post_json(site, value, **more):
    return post(site, json.dumps(value).encode(), JSON, **more)


def test_a_body_has_64_kib(wiki):
    largest = (GOOD + b"&pad=").ljust(64 * 1024, b"a")
    assert post(wiki, largest).status == 303
    assert refusal(post(wiki, largest + b"a")) == 413


@pytest.mark.parametrize("path", ROUTES)
def test_a_missing_bad_or_huge_length_is_refused_with_the_body_unread(wiki, path):
    lengths = {"-1": 400, "ten": 400, "1_0": 400, "²": 400, "5, 5": 400}
    if wiki.adapter == "wsgi":
        lengths |= {None: 411, "": 411}
    for length, status in {**lengths, "1000000000": 413, "9" * 5000: 413}.items():
        stream = io.BytesIO(GOOD)
        sent = {"CONTENT_LENGTH": length, "HTTP_TRANSFER_ENCODING": "chunked", "wsgi.input": stream}
        assert refusal(post(wiki, GOOD, path=path, **sent)) == status, length
        assert stream.tell() == 0


def test_a_chunked_body_has_64_kib_where_the_server_can_tell_its_end(wiki):
    largest = (GOOD + b"&pad=").ljust(64 * 1024, b"a")
    chunked = {"CONTENT_LENGTH": None, "HTTP_TRANSFER_ENCODING": "chunked"}
    statuses = [post(wiki, body, **chunked).status for body in (largest, largest + b"a")]
    assert statuses == {"wsgi": [411, 411], "asgi": [303, 413]}[wiki.adapter]


def test_only_the_stated_length_is_read_and_all_of_it_must_come(wiki):
    assert post(wiki, GOOD, **{"wsgi.input": Trickle(GOOD + b"more")}).status == 303
    assert post(wiki, GOOD, CONTENT_LENGTH=None).status == 401
    assert refusal(post(wiki, GOOD, CONTENT_LENGTH=str(len(GOOD) + 1))) == 400
    assert refusal(post(wiki, GOOD, **{"wsgi.input": Dropped()})) == 400


def test_a_body_is_a_form_or_json_in_utf_8(wiki):
    for content_type in (f"{FORM}; charset=UTF-8", f'{FORM.upper()};charset="utf8"'):
        assert post(wiki, GOOD, content_type).status == 303
    others = [f"{kind}; charset={name}" for kind in (FORM, JSON) for name in ("latin-1", "zlib")]
    for content_type in ("text/xml", f"{FORM}; a={'b' * 500}", *others):
        assert refusal(post(wiki, GOOD, content_type)) == 415, content_type


def test_json_is_an_object_with_text_fields(wiki):
    for body in (b"{", b"[]", b"null", b'"mira"', b"\xff", b"[" * 60_000, b"1" * 5000):
        answer = post(wiki, body, JSON)
        assert (refusal(answer), answer.json["error_msg"]) == (400, "BAD_REQUEST")
    for name in ("username", "password", "remember", "next"):
        for value in (["a"], {"a": "b"}, 1.5):
            assert refusal(post_json(wiki, {**MIRA, name: value})) == 400, (name, value)
    assert post(wiki, json.dumps(MIRA).encode("utf-8-sig"), JSON).status == 200


def test_a_multipart_form_signs_in(wiki):
    assert post(wiki, multipart(part("next", "/é")), MULTIPART).headers["Location"] == "/%C3%A9"


def test_a_file_for_any_field_is_refused_before_anything_is_done(wiki, directory):
    for name in FIELDS:
        for filename, content in (("a.txt", "a"), ("big.txt", "a" * 20_000), ("", "a")):
            body = multipart(part(name, content, f'; filename="{filename}"'))
            assert refusal(post(wiki, body, MULTIPART)) == 400, (name, filename)
    assert not directory.called("login")


def test_a_broken_or_costly_multipart_form_is_refused(wiki):
    assert post(wiki, multipart(*[part("a", "b")] * 98), MULTIPART).status == 303
    for body in (
        multipart(*[part("a", "b")] * 99),
        multipart()[:-9],
        multipart(part("a", "b", "; c=d" * 100)),
        multipart(part("a", "b", "\r\nContent-Type: text/plain; charset=punycode")),
        multipart(part("a", "b", "\r\nContent-Type: multipart/mixed; boundary=in")),
        GOOD,
    ):
        assert refusal(post(wiki, body, MULTIPART)) == 400, body[-120:]
    for content_type in ("multipart/form-data", "multipart/form-data; boundary=\xff"):
        assert refusal(post(wiki, multipart(), content_type)) == 400


def test_a_made_up_charset_is_not_looked_up(wiki):
    def naming(charset):
        return multipart(part("a", "b", f"\r\nContent-Type: text/plain; charset={charset}"))

    for charset in ("utf8", "UTF-8", '"utf-8"', "utf-8; a=b"):
        assert post(wiki, naming(charset), MULTIPART).status == 303
    # Python remembers each name that it was asked for, for good.
    for charset in ("utf-8-sig", "utf8 x", '"utf8;x"', 'utf8"x', "utf8\r\n x"):
        assert refusal(post(wiki, naming(charset), MULTIPART)) == 400, charset
    assert not [name for name in encodings._cache if re.fullmatch("utf_?8_x", name)]


def test_a_name_has_255_characters_and_a_password_4096_bytes(wiki, directory):
    name, password = "ж" * 255, "ж" * 2048
    directory.people[name], directory.password = Profile(name), password
    browser = wiki.browser()
    for too_long in ((name + "a", password), (name, password + "a")):
        assert browser.sign_in_json(*too_long, status=400).json["error_msg"] == "TOO_LONG"
        assert "at most 255" in browser.sign_in(*too_long, status=400)
    assert not directory.called("login")
    browser.sign_in(name, password)


def test_a_right_password_of_any_characters_works_however_it_is_sent(site):
    fields = {"username": "zoë", "password": "жёлтый 🔑 a+b&c=%41;"}
    site.users.add(*fields.values())
    parts = multipart(*(part(*field) for field in fields.items()))
    assert post(site, fields).status == post(site, parts, MULTIPART).status == 303
    assert post(site, json.dumps(fields, ensure_ascii=False).encode(), JSON).status == 200


def test_bytes_that_are_no_text_are_a_wrong_name_or_password(site):
    for name in ("username", "password"):
        for text in ("\ud800", "a\0b"):
            assert post_json(site, {**MIRA, name: text}).status == 401
        assert post(site, {**MIRA, name: b"\xff"}).status == 401


HEADERS = ["COOKIE", "HOST", "ORIGIN", "ACCEPT", "USER_AGENT", "SEC_FETCH_SITE", "SEC_FETCH_MODE"]
HEADERS += ["X_FORWARDED_FOR", "X_FORWARDED_HOST", "X_FORWARDED_PROTO", "ACCEPT_LANGUAGE"]
KEYS = [f"HTTP_{name}" for name in HEADERS] + ["QUERY_STRING", "RAW_URI", "REMOTE_ADDR"]
TRICKY = [b"/", b"\\", b"%", b"%ff", b"\xff", b"\0", b"\r\n", b"[", b":", b",", b";", b"=", b"&"]
TRICKY += [b"next=", b"check=1&", b"http://", b"other.test", b"\xed\xa0\x80", b"..", b"--cut"]
noise = st.lists(st.sampled_from(TRICKY) | st.binary(max_size=4), max_size=8).map(b"".join)
text_noise = noise.map(lambda sent: sent.decode("latin-1"))
json_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(st.characters(exclude_categories=())),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=3,
)


@pytest.fixture
def proxied(make_wiki):
    """A site that reads the forwarded headers too."""
    return make_wiki(require_login="/private", trusted_proxies="192.0.2.1")


def assert_ordinary(answer):
    assert answer.status in (200, 302, 303, 400, 401, 403, 404, 415)
    if "Location" in answer.headers:
        assert_on_this_site(answer.headers["Location"])


@seeded
@given(
    st.sampled_from(["", "/", "/private/", "/auth/", "/auth/me", *ROUTES]),
    st.just("") | text_noise,
    st.sampled_from(["", "/wiki"]) | text_noise,
    st.dictionaries(st.sampled_from(KEYS), text_noise, max_size=5),
)
def test_any_path_mount_query_and_headers_get_an_ordinary_answer(proxied, start, rest, mount, more):
    assert_ordinary(call(proxied, start + rest, SCRIPT_NAME=mount, **more))


@seeded
@given(st.dictionaries(st.sampled_from(KEYS), text_noise, max_size=5), noise)
def test_a_right_password_works_whatever_comes_with_it(proxied, more, extra):
    body = GOOD + b"&next=" + quote(extra).encode() + b"&extra=" + extra
    answer = post(proxied, body, **{**more, "HTTP_SEC_FETCH_SITE": "same-origin"})
    assert answer.status == 303
    assert_on_this_site(answer.headers["Location"])
    assert_ordinary(post(proxied, body, **{"HTTP_SEC_FETCH_SITE": None, **more}))


@seeded
@given(st.sampled_from(ROUTES), st.dictionaries(st.sampled_from(FIELDS), noise), text_noise)
def test_any_bytes_in_a_form_get_an_ordinary_answer(wiki, clock, path, fields, parameters):
    clock.advance(days=1)  # beyond the throttle's memory
    parts = multipart(*(part(*field) for field in fields.items()))
    assert_ordinary(post(wiki, {**MIRA, **fields}, path=path))
    assert_ordinary(post(wiki, parts, MULTIPART, path))
    assert_ordinary(post(wiki, multipart(part("a", "b", parameters)), MULTIPART, path))
    for kind in (FORM, JSON, MULTIPART):
        assert_ordinary(post(wiki, b"".join(fields.values()), f"{kind};{parameters}", path))


@seeded
@given(st.sampled_from(ROUTES), st.dictionaries(st.sampled_from(FIELDS), json_values))
def test_any_json_gets_an_ordinary_answer(wiki, clock, path, fields):
    clock.advance(days=1)
    answer = post_json(wiki, {**MIRA, **fields}, path=path)
    assert answer.status in (200, 400, 401)
    assert PASSWORD not in str(answer.json)
