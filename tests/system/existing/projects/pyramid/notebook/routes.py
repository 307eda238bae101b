from pyramid.authorization import Allow, Authenticated
from pyramid.httpexceptions import HTTPNotFound

from notebook.models import Note


class Notebook:
    __acl__ = ((Allow, Authenticated, "write"),)

    def __init__(self, request):
        pass


class NoteResource:
    def __init__(self, request):
        self.note = request.dbsession.get(Note, int(request.matchdict["id"]))
        if self.note is None:
            raise HTTPNotFound

    def __acl__(self):
        return [(Allow, f"u:{self.note.owner_id}", "read"), (Allow, "role:editor", "read")]


def includeme(config):
    config.add_route("home", "/")
    config.add_route("login", "/login")
    config.add_route("logout", "/logout")
    config.add_route("notes", "/notes", factory=Notebook)
    config.add_route("note", r"/notes/{id:\d+}", factory=NoteResource)
