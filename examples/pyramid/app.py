"""A Pyramid application, with authmw as a filter in app.ini. In this folder:

    pip install pyramid waitress
    authmw -c app.ini user add mira --group staff
    PYTHONPATH=. pserve app.ini

Or serve it with `gunicorn --paste app.ini --bind 127.0.0.1:6543`. Then open
http://127.0.0.1:6543/ and /reports.
"""

from pyramid.authorization import Allow, Authenticated
from pyramid.config import Configurator


class Root:
    __acl__ = ((Allow, Authenticated, "view"), (Allow, "group:staff", "report"))

    def __init__(self, request):
        self.request = request


def home(request):
    sign_out = request.environ["authmw.auth"].logout_url
    return f"Hello, {request.identity.username}. Sign out at {sign_out}"


def reports(request):
    return "Only staff may read the reports."


def main(global_config, **settings):
    with Configurator(settings=settings, root_factory=Root) as config:
        config.include("authmw.pyramid")
        config.add_view(home, permission="view", renderer="string")
        config.add_view(reports, name="reports", permission="report", renderer="string")
        return config.make_wsgi_app()
