from pyramid.csrf import new_csrf_token
from pyramid.httpexceptions import HTTPSeeOther
from pyramid.security import forget
from pyramid.view import view_config


@view_config(route_name="logout", request_method="POST")
def logout(request):
    headers = forget(request)
    new_csrf_token(request)
    request.session.flash("You have logged out.")
    return HTTPSeeOther(request.route_path("home"), headers=headers)
