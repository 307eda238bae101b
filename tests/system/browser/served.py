"""The site that the browser visits: python -m tests.system.browser.served DATABASE_URL PORT..."""

import sys
from html import escape

import waitress
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from authmw import AuthMiddleware
from authmw.plugins.db import DbPlugin
from tests.support.servers.process import LOOPBACK
from tests.support.site import MOUNT, PASSWORD

LONG_NAME = "Maximiliane.Wolkenstein-Rodenegg.von.und.zu.Oberammergau@research.example.test"
MARKUP = '=1+1"><img src=/x>'


class Fragile(DbPlugin):
    def validate_session(self, user_row, request):
        if request.path_info == "/outage":
            raise ConnectionError("the directory is down")
        return True


def page(body):
    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/html; charset=utf-8")])
        return [f"<!doctype html><title>Wiki</title>{body(environ)}".encode()]

    return app


def greeting(environ):
    user = environ["authmw.user"]
    return f"<h1>Hello, {escape(user.username) if user else 'guest'}</h1>"


def forms_for_elsewhere(environ):
    """Forms that post to the origin in the query, as a page of another site might."""
    target = escape(environ.get("QUERY_STRING", "") + MOUNT)
    return (
        f'<form method="post" action="{target}/auth/logout"><button>Sign out</button></form>'
        f'<form method="post" action="{target}/auth/login">'
        f'<input name="username" value="{LONG_NAME}"><input name="password" value="{PASSWORD}">'
        "<button>Sign in</button></form>"
    )


def main(database_url, *ports):
    wiki = AuthMiddleware(
        page(greeting),
        {"db.plugin": Fragile()},
        database_url=database_url,
        site_name="Field Notes",
        require_login="/private",
        require_group={"staff": "/staff"},
    )
    wiki.users.add("mira", PASSWORD)
    wiki.users.add(LONG_NAME, PASSWORD)
    wiki.users.add("root", PASSWORD, admin=True)
    wiki.users.add(MARKUP, PASSWORD, groups=[MARKUP])
    site = DispatcherMiddleware(page(forms_for_elsewhere), {MOUNT: wiki})
    waitress.serve(site, listen=" ".join(f"{LOOPBACK}:{port}" for port in ports))


if __name__ == "__main__":
    main(*sys.argv[1:])
