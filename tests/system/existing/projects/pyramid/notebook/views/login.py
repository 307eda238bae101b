from pyramid.httpexceptions import HTTPSeeOther
from pyramid.security import remember
from pyramid.view import forbidden_view_config, view_config

from notebook.models import User


@view_config(route_name="login", renderer="login.jinja2")
def login(request):
    if request.method == "POST":
        user = request.dbsession.query(User).filter_by(name=request.POST["username"]).first()
        if user and user.has_password(request.POST["password"]):
            return HTTPSeeOther(request.route_path("notes"), headers=remember(request, user.id))
    return {}


@forbidden_view_config()
def forbidden(request):
    return request.exception if request.identity else HTTPSeeOther(request.route_path("login"))
