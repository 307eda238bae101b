"""The application behind the proxies. It knows nothing of authmw, and tells what reached it.

Tests copy it into a site's folder. `python mysite.py PORT [INI]` serves it with wsgiref.
"""

import json
import sys
from wsgiref.simple_server import make_server


def app(environ, start_response):
    user = environ.get("authmw.user")
    seen = {key: text for key, text in environ.items() if key.isupper() and isinstance(text, str)}
    seen["user"] = user.as_dict() if user else None
    seen["body"] = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0)).decode()
    start_response("200 OK", [("Content-Type", "application/json")])
    return [json.dumps(seen).encode()]


def make_app(global_conf):
    return app


def serve(port, ini=None):
    from paste.deploy import loadapp

    served = loadapp(f"config:{ini}", relative_to=".") if ini else app
    make_server("127.0.0.1", int(port), served).serve_forever()


if __name__ == "__main__":
    serve(*sys.argv[1:])
