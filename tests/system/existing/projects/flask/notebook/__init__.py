from pathlib import Path

from flask import Flask
from flask_migrate import Migrate

from . import auth, notes
from .models import db


def create_app(test_config=None):
    app = Flask(__name__)
    app.config.update(SECRET_KEY="for development", SQLALCHEMY_DATABASE_URI="sqlite:///notebook.db")
    app.config.update(test_config or {})
    Path(app.instance_path).mkdir(exist_ok=True)

    db.init_app(app)
    Migrate(app, db)
    auth.login_manager.init_app(app)
    app.register_blueprint(auth.blueprint)
    app.register_blueprint(notes.blueprint)
    return app
