"""What htmx sends over plain http, where browsers add no Sec-Fetch headers."""

from urllib.parse import parse_qsl

SHOWN = "/wiki/board?tab=2#notes"
HTMX = {"Accept": "*/*", "HX-Request": "true", "HX-Current-URL": f"http://localhost{SHOWN}"}


def assert_is_sent_to_sign_in(answer, back=SHOWN, **flags):
    assert (answer.status_int, answer.content_type) == (401, "application/json")
    assert answer.location is None
    path, _, query = answer.headers["HX-Redirect"].partition("?")
    assert (path, dict(parse_qsl(query))) == ("/wiki/auth/login", {"next": back, **flags})
