import pytest
from notebook import create_app
from notebook.models import Note, User, db
from werkzeug.security import generate_password_hash

HASH = generate_password_hash("a password for tests")


@pytest.fixture
def app(tmp_path):
    app = create_app({"TESTING": True, "SQLALCHEMY_DATABASE_URI": f"sqlite:///{tmp_path}/test.db"})
    with app.app_context():
        db.create_all()
        for number, name in [(2, "ada"), (1, "ben")]:
            notes = [Note(text=f"A secret of {name}")]
            db.session.add(User(id=number, username=name, password_hash=HASH, notes=notes))
        db.session.commit()
        yield app
        db.session.remove()
        db.drop_all()


@pytest.fixture
def client(app):
    return app.test_client()


@pytest.fixture
def log_in(client):
    def log_in(name):
        client.post("/login", data={"username": name, "password": "a password for tests"})

    return log_in
