"""A Flask application with a public page, a private one and one for staff. In this folder:

    pip install Flask
    authmw user add mira --group staff
    flask run

Then open http://127.0.0.1:5000/.
"""

from flask import Flask, render_template

from authmw import AuthMiddleware
from authmw.flask import current_user, group_required, login_required

app = Flask(__name__)
app.wsgi_app = AuthMiddleware(app.wsgi_app)


@app.get("/")
def home():
    return render_template("page.html", text="Anyone may read this page.")


@app.get("/notes")
@login_required
def notes():
    return render_template("page.html", text=f"These are the notes of {current_user.username}.")


@app.get("/reports")
@group_required("staff")
def reports():
    return render_template("page.html", text="Only staff may read the reports.")
