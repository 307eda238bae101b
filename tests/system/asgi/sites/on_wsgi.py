import json

import common

from authmw import AuthMiddleware


def page(environ, start_response):
    start_response("200 OK", [("Content-Type", "application/json")])
    return [json.dumps({"user": {"username": environ["REMOTE_USER"]}}).encode()]


app = AuthMiddleware(page, **common.SETTINGS)
