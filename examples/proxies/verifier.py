"""authmw as a forward auth service: a reverse proxy asks it about each request.

authmw --app verifier:app user add mira --group staff
gunicorn --bind 127.0.0.1:8000 verifier:app
"""

from webob.exc import HTTPNotFound

from authmw import AuthMiddleware

# Only 404, so that a proxy which asks at the wrong URL lets nobody in.
app = AuthMiddleware(
    HTTPNotFound(),
    trusted_proxies="127.0.0.1",
    require_login="/",
    public="/about",
    require_group={"staff": "/staff"},
)
