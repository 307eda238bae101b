"""The application that `authmw demo` protects. It knows its visitors only from the environ."""

import json
from collections.abc import Iterable
from pathlib import Path
from wsgiref.types import StartResponse, WSGIEnvironment

from authmw.config.settings import Settings
from authmw.i18n.languages import Languages
from authmw.web.pages import FOLDER, Pages

RULES = {"require_login": "/", "public": "/about /favicon.ico", "require_group.staff": "/staff"}

_TEMPLATES = {"/": "home.html", "/about": "about.html", "/staff": "staff.html"}


class DemoSite:
    def __init__(self, settings: Settings) -> None:
        self._pages = Pages(settings, [FOLDER, Path(__file__).parent])
        self._english = Languages(settings, [FOLDER]).translator()

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        user, template = environ["authmw.user"], _TEMPLATES.get(environ["PATH_INFO"])
        reply = self._pages.render(
            200 if template else 404,
            template or "missing.html",
            self._english,
            user=user,
            row={field: json.dumps(value, ensure_ascii=False) for field, value in user.items()},
            auth=environ["authmw.auth"],
            home_url="/",
        )
        return reply(environ, start_response)
