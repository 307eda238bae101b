"""A Flask site with a session and a form.

python -m tests.system.browser.flask_site DATABASE_URL PORT
"""

import sys

import waitress
from flask import Flask, redirect, render_template_string, request, session

from authmw import AuthMiddleware
from tests.support.servers.process import LOOPBACK
from tests.support.site import PASSWORD

PAGE = """<!doctype html><title>Shop</title><h1>Basket: {{ session.get("basket", "") }}</h1>
<form method="post" action="{{ action }}"><button name="item" value="pear">Add</button></form>"""

app = Flask(__name__)
app.secret_key = "for this test alone"


@app.get("/shop/<shelf>")
def shelf(shelf):
    return render_template_string(PAGE, action=f"/add/{shelf}")


@app.post("/add/<shelf>")
def add(shelf):
    session.permanent = True
    session["basket"] = session.get("basket", "") + request.form["item"]
    return redirect(f"/shop/{shelf}")


def main(database_url, port):
    settings = {"require_login": "/add/members", "app_cookies": "session"}
    auth = AuthMiddleware(app, settings, database_url=database_url)
    auth.users.add("mira", PASSWORD)
    auth.users.add("noor", PASSWORD)
    waitress.serve(auth, listen=f"{LOOPBACK}:{port}")


if __name__ == "__main__":
    main(*sys.argv[1:])
