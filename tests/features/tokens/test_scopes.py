"""Tokens that are read-only, or limited to some paths."""

from base64 import b64encode

import pytest

from authmw import EventKind
from tests.support.actions import AUTH, error, form, submit
from tests.support.fakes import count
from tests.web.raw import call


def create(site, status=200, **fields):
    page = submit(
        site.signed_in().get(f"{AUTH}/account/tokens"), status, days="9", name="a", **fields
    )
    return page.html.find(id="token").text if status == 200 else page


@pytest.fixture(params=["bearer", "basic", "forward auth"])
def limited(request, site, make_site):
    """Call it with the form's fields. Its result gives the status of a request with the token."""
    site = make_site(
        features="tokens basic",
        require_login="/",
        require_group={"a": "/api/staff"},
        public="/about",
    )

    def build(**fields):
        token = create(site, **fields)
        as_password = b64encode(f"mira:{token}".encode()).decode()
        header = f"Basic {as_password}" if request.param == "basic" else f"Bearer {token}"

        def status(path, verb="GET", **environ):
            if request.param == "forward auth":
                environ |= {"HTTP_X_FORWARDED_URI": f"/wiki{path}", "HTTP_X_FORWARDED_METHOD": verb}
                path, verb = "/auth/verify", "GET"
            return call(
                site, path, REQUEST_METHOD=verb, HTTP_AUTHORIZATION=header, **environ
            ).status

        return status

    return build


@pytest.mark.every_database(mysql=True)
def test_a_read_only_token_cannot_write(limited):
    status = limited(read_only=True)
    assert [status("/a", verb) for verb in ("GET", "PROPFIND", "POST", "FOO")] == [
        200,
        200,
        403,
        403,
    ]
    assert status("/about", "PUT") == 403
    assert (
        status("/a", HTTP_X_HTTP_METHOD_OVERRIDE="PUT") == status("/a", HTTP_UPGRADE="h2c") == 403
    )


def test_a_token_is_good_only_below_its_paths(limited):
    status = limited(paths="/api/, read:/docs ops.example.test/jobs")
    assert {status("/api"), status("/api/a b", "PUT"), status("/api/./a"), status("/docs")} == {200}
    assert status("/jobs", HTTP_HOST="OPS.example.test:1") == 200
    for path in (
        "/",
        "/about",
        "/apis",
        "/API",
        "/jobs",
        "/api/../a",
        "/api/%2e%2e/a",
        "/a/../api",
    ):
        assert status(path) == 403, path
    assert status("/docs", "PUT") == status("/api/staff") == 403
    assert status("/api/a", "MOVE", HTTP_DESTINATION="/wiki/api/b") == 200
    assert status("/api/a", "MOVE", HTTP_DESTINATION="/wiki/b") == 403


@pytest.mark.parametrize("paths", ["", " ", "/", "/ /api"])
def test_a_token_without_limits_has_its_owners_rights(limited, paths):
    assert limited(paths=paths)("/a", "DELETE") == 200


def test_a_refusal_says_why_and_is_logged(site):
    events, header = [], f"Bearer {create(site, paths='/api')}"
    site.auth.add_listener(events.append)
    for path in ("/private", "/auth/me"):
        answer = call(site, path, HTTP_AUTHORIZATION=header)
        assert (answer.status, answer.json["error_msg"]) == (403, "OUTSIDE_TOKEN_SCOPE")
    assert (events[0].kind, events[0].detail) == (EventKind.ACCESS_REFUSED, "/wiki/private")


@pytest.mark.parametrize("paths", ["api", "/api/*", ",", "/a\u200b", "/" + "a" * 255, "/a " * 11])
def test_a_mistake_makes_no_token_and_keeps_the_form(site, database_url, paths):
    page = create(site, 400, paths=paths, read_only=True)
    assert "path" in error(page)
    assert page.html.find(id="paths")["value"] == paths
    assert page.html.find("input", {"name": "read_only"}).has_attr("checked")
    assert count(database_url, "tokens") == 0


def test_the_list_shows_the_limits_as_text(site):
    create(site)
    create(site, paths="/api /<b>", read_only=True)
    cells = site.signed_in().get(f"{AUTH}/account/tokens").html("td", {"data-label": "Access"})
    assert [cell.text for cell in cells] == ["Read and write", "Read only /api /<b>"]


def test_the_limits_survive_a_sign_in_that_interrupts_the_form(site, clock):
    browser = site.signed_in()
    page = browser.get(f"{AUTH}/account/tokens")
    clock.advance(minutes=20)
    submit(page, 302, days="9", name="a", paths="/api", read_only=True)
    browser.sign_in()
    page = form(browser.get(f"{AUTH}/account/tokens"), "paths").submit()
    assert page.html.find("td", {"data-label": "Access"}).text == "Read only /api"
