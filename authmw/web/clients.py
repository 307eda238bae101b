"""Telling clients apart by their headers. A client chooses those, so they must grant nothing."""

from authmw.core.request import RequestInfo
from authmw.web.forms.parsing import sends_json

_ONLY_FROM_BROWSERS = (
    "HTTP_SEC_FETCH_MODE",  # on https and loopback
    "HTTP_SEC_FETCH_SITE",
    "HTTP_SEC_FETCH_DEST",
    "HTTP_UPGRADE_INSECURE_REQUESTS",  # in a navigation, on plain http too
    "HTTP_ORIGIN",
    "HTTP_X_REQUESTED_WITH",
    "HTTP_HX_REQUEST",
)


def is_htmx(info: RequestInfo) -> bool:
    get = info.environ.get
    return "true" in (get("HTTP_HX_REQUEST"), get("HTTP_HX_HISTORY_RESTORE_REQUEST"))


def is_script(info: RequestInfo) -> bool:
    """Tell whether the client wants no HTML page. If no header shows that, assume a browser."""
    environ = info.environ
    accept = environ.get("HTTP_ACCEPT", "").lower()
    return (
        ("json" in accept and "text/html" not in accept)
        or environ.get("HTTP_SEC_FETCH_MODE", "navigate") != "navigate"
        or environ.get("HTTP_X_REQUESTED_WITH", "").lower() == "xmlhttprequest"
        or environ.get("HTTP_UPGRADE", "").lower() == "websocket"
        or accept.startswith(("image/", "text/css", "text/event-stream"))
        # On plain http, nothing else marks `fetch`. A browser's navigation asks for HTML by name.
        or (accept == "*/*" and "HTTP_SEC_FETCH_MODE" not in environ and is_browser(info))
        or sends_json(info)
        or is_htmx(info)
    )


def is_browser(info: RequestInfo) -> bool:
    """Tell whether a browser sent the request, for a page or a script. If in doubt, assume not."""
    get = info.environ.get
    if any(map(get, _ONLY_FROM_BROWSERS)):
        return True
    # PowerShell and some WebDAV clients call themselves Mozilla too.
    return (
        get("HTTP_USER_AGENT", "").startswith("Mozilla/5")
        and get("REQUEST_METHOD") in ("GET", "HEAD", "POST")
        and ("HTTP_ACCEPT_LANGUAGE" in info.environ or "text/html" in get("HTTP_ACCEPT", ""))
    )
