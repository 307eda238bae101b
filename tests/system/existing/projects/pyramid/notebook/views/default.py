from pyramid.httpexceptions import HTTPSeeOther
from pyramid.view import view_config

from notebook.models import Note


@view_config(route_name="home", renderer="page.jinja2")
def home(request):
    return {"notes": []}


@view_config(route_name="notes", permission="write", renderer="page.jinja2")
def notes(request):
    return {"notes": request.identity.notes}


@view_config(route_name="notes", permission="write", request_method="POST")
def add_note(request):
    request.dbsession.add(Note(owner_id=request.identity.id, text=request.POST["text"]))
    return HTTPSeeOther(request.route_path("notes"))


@view_config(route_name="note", permission="read", renderer="page.jinja2")
def note(request):
    return {"notes": [request.context.note]}
