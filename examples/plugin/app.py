"""A site whose only sign-in method is the file plugins/auth_members.py. In this folder:

    pip install Flask
    python add_member.py mira
    flask run

Then open http://127.0.0.1:5000/. Take mira out of members.json, and she is signed out at once.
"""

from pathlib import Path

from flask import Flask

from authmw import AuthMiddleware
from authmw.flask import current_user

HERE = Path(__file__).parent

app = Flask(__name__)
app.wsgi_app = AuthMiddleware(
    app.wsgi_app,
    require_login="/",
    plugin_dir=HERE / "plugins",
    method="members",
    members={"path": str(HERE / "members.json")},
)


@app.get("/")
def home():
    return f"Hello, {current_user.username}.", {"Content-Type": "text/plain; charset=utf-8"}
