from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask_login import LoginManager, login_user, logout_user
from werkzeug.security import check_password_hash, generate_password_hash

from .models import User, db

blueprint = Blueprint("auth", __name__)
login_manager = LoginManager()
login_manager.login_view = login_manager.refresh_view = "auth.login"


@login_manager.user_loader
def user_by_id(user_id):
    return db.session.get(User, int(user_id))


@blueprint.route("/register", methods=["GET", "POST"])
def register():
    if request.method == "POST":
        name, password = request.form["username"], request.form["password"]
        if not User.query.filter_by(username=name).first():
            user = User(username=name, password_hash=generate_password_hash(password))
            db.session.add(user)
            db.session.commit()
            login_user(user)
            return redirect(url_for("notes.index"))
        flash("That name is taken.")
    return render_template("auth/form.html", action="Register")


@blueprint.route("/login", methods=["GET", "POST"])
def login():
    if request.method == "POST":
        user = User.query.filter_by(username=request.form["username"]).first()
        if user and check_password_hash(user.password_hash, request.form["password"]):
            login_user(user, remember=True)
            return redirect(url_for("notes.index"))
        flash("The name or the password is wrong.")
    return render_template("auth/form.html", action="Log in")


@blueprint.post("/logout")
def logout():
    logout_user()
    flash("See you soon.")
    return redirect(url_for("notes.welcome"))
