"""The pipeline decides about a request without an application or `start_response`."""

from dataclasses import asdict, is_dataclass

import pytest
from webob import Request

from authmw.app.pipeline import Proceed
from authmw.web.reply import Reply
from tests.support.site import MOUNT


@pytest.fixture
def pipeline(make_site):
    return make_site(require_login="/private", bypass="/static").auth._pipeline


def environ(path, cookie=""):
    return Request.blank(path, {"SCRIPT_NAME": MOUNT}, headers={"Cookie": cookie}).environ


def test_it_serves_its_own_routes(pipeline):
    assert (pipeline.owns("/auth/login"), pipeline.owns("/authors")) == (True, False)
    reply = pipeline.serve(environ("/auth/login"))
    headers, body = reply.parts()
    assert (reply.status, dict(headers)["Content-Type"]) == (200, "text/html; charset=utf-8")
    assert b'name="password"' in b"".join(body)


def test_a_guest_is_refused_with_a_whole_response(pipeline):
    reply = pipeline.check(environ("/private"))
    assert isinstance(reply, Reply)
    headers = dict(reply.parts()[0])
    assert (reply.status, headers["Vary"]) == (302, "Cookie, Authorization")
    assert headers["Location"].startswith(f"{MOUNT}/auth/login?next=")


def test_a_user_proceeds_and_the_response_is_kept_out_of_caches(site):
    given = environ("/private", site.signed_in().cookie())
    decision = site.auth._pipeline.check(given)
    assert isinstance(decision, Proceed)
    assert (decision.user.username, decision.auth.method) == ("mira", "db")
    assert (given["authmw.user"], given["authmw.auth"]) == (decision.user, decision.auth)
    assert dict(decision.edit_headers([]))["Cache-Control"] == "no-store"


def test_no_serialiser_of_dataclasses_reaches_the_session_token(pipeline):
    assert not is_dataclass(pipeline.check(environ("/about")).auth)


def test_a_bypassed_path_proceeds_untouched(pipeline):
    decision = pipeline.check(environ("/static/logo.png"))
    assert (bool(decision.user), decision.edit_headers) == (False, None)


def test_a_reply_is_stored_in_the_form_that_other_workers_read():
    """A form that is sent twice gets the stored reply, perhaps from a worker not yet upgraded."""
    assert list(asdict(Reply.json(200, {}))) == [
        "status",
        "body",
        "content_type",
        "policy",
        "headers",
    ]
