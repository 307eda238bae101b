import pytest
import webtest
from notebook import main
from notebook.models import Base, Note, User
from pyramid.paster import get_appsettings
from sqlalchemy import engine_from_config
from sqlalchemy.orm import Session


@pytest.fixture
def settings():
    return get_appsettings("testing.ini")


@pytest.fixture
def users(settings):
    engine = engine_from_config(settings)
    Base.metadata.drop_all(engine)
    Base.metadata.create_all(engine)
    users = {name: User(name=name, role="basic") for name in ("mira", "noor")}
    users["mira"].notes.append(Note(text="Water the fern"))
    with Session(engine, expire_on_commit=False) as session, session.begin():
        for user in users.values():
            user.set_password("secret")
            session.add(user)
    return users


@pytest.fixture
def testapp(settings, users):
    return webtest.TestApp(main({}, **settings))


@pytest.fixture
def log_in(testapp):
    def log_in(user):
        form = testapp.get("/login").form
        form["username"], form["password"] = user.name, "secret"
        form.submit()

    return log_in
