"""A WSGI application with no framework. In this folder:

    authmw user add mira
    python app.py [PORT]

Then open http://127.0.0.1:8000/.
"""

import sys
from html import escape
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIServer, make_server

from authmw import AuthMiddleware


def hello(environ, start_response):
    user, auth = environ["authmw.user"], environ["authmw.auth"]
    page = f'<p>Hello, {escape(user.username)}. <a href="{escape(auth.logout_url)}">Sign out</a>'
    start_response("200 OK", [("Content-Type", "text/html; charset=utf-8")])
    return [page.encode()]


app = AuthMiddleware(hello, require_login="/")


class Server(ThreadingMixIn, WSGIServer):
    """Browsers open spare connections, which would stall a server with one thread."""

    daemon_threads = True


if __name__ == "__main__":
    port = int(sys.argv[1]) if sys.argv[1:] else 8000
    make_server("127.0.0.1", port, app, Server).serve_forever()
