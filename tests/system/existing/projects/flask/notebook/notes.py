from flask import Blueprint, redirect, render_template, request, session, url_for
from flask_login import current_user, fresh_login_required, login_required

from .models import Note, db

blueprint = Blueprint("notes", __name__)


@blueprint.get("/")
def welcome():
    return render_template("base.html")


@blueprint.get("/notes")
@login_required
def index():
    if "search" in request.args:
        session["search"] = request.args["search"]
    notes = [note for note in current_user.notes if session.get("search", "") in note.text]
    return render_template("notes/index.html", notes=notes)


@blueprint.post("/notes")
@login_required
def add():
    db.session.add(Note(text=request.form["text"], author_id=current_user.id))
    db.session.commit()
    return redirect(url_for("notes.index"))


@blueprint.get("/export")
@fresh_login_required
def export():
    return [note.text for note in current_user.notes]
