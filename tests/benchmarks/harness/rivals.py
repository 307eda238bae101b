"""Other ways from a signed cookie to a user's row in SQLite, each set up as its manual says."""

import hashlib
import hmac
import sqlite3
from contextlib import closing
from functools import cache

import itsdangerous
import sqlalchemy as sa
import webob
from sqlalchemy import orm

from tests.benchmarks.harness.client import cookie_in, in_turn, page, send, viewing
from tests.benchmarks.harness.sites import SECRET, name_of, token_of

VISITOR = 77
NAME = name_of(VISITOR)

_metadata = sa.MetaData()
_users = sa.Table(
    "users",
    _metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, unique=True),
    sa.Column("email", sa.Text),
)
_sessions = sa.Table(
    "sessions",
    _metadata,
    sa.Column("token_hash", sa.LargeBinary, primary_key=True),
    sa.Column("user_id", sa.ForeignKey("users.id")),
)


def _hashed(token):
    return hashlib.sha256(token).digest()


def fill(file, users):
    _metadata.create_all(sa.create_engine(f"sqlite:///{file}", poolclass=sa.NullPool))
    people = [(n, name_of(n), f"{name_of(n)}@example.test") for n in range(users)]
    sessions = [(_hashed(token_of(n).encode()), n) for n in range(users)]
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO users VALUES (?, ?, ?)", people)
        database.executemany("INSERT INTO sessions VALUES (?, ?)", sessions)
        database.commit()


def floor_layer(file, inner):
    """An HMAC, a hash and an indexed join: no session that can be revoked costs less."""
    connected, key = cache(lambda: sqlite3.connect(file)), SECRET.encode()  # after any fork
    query = "SELECT id, name, email FROM sessions JOIN users ON id = user_id WHERE token_hash = ?"

    def app(environ, start_response):
        token, signature = environ["HTTP_COOKIE"].rpartition("=")[2].encode().split(b".")
        if hmac.compare_digest(hmac.digest(key, token, "sha256").hex().encode(), signature):
            environ["REMOTE_USER"] = connected().execute(query, [_hashed(token)]).fetchone()[1]
        return inner(environ, start_response)

    return app


def floor_cookie(user=VISITOR):
    token = token_of(user)
    return f"session={token}.{hmac.digest(SECRET.encode(), token.encode(), 'sha256').hex()}"


def _taking_turns(app, cookie_of, users):
    return in_turn(app, [(cookie_of(user), name_of(user)) for user in range(users)])


def floor(file, users):
    return _taking_turns(floor_layer(file, page), floor_cookie, users)


def plain_stack(file, users):
    """authmw's own libraries, used the ordinary way: WebOb, itsdangerous and SQLAlchemy Core."""
    engine = sa.create_engine(f"sqlite:///{file}")
    signer = itsdangerous.Signer(SECRET, digest_method=hashlib.sha256)
    query = _users.select().join(_sessions).where(_sessions.c.token_hash == sa.bindparam("wanted"))

    def app(environ, start_response):
        token = signer.unsign(webob.Request(environ).cookies["session"])
        with engine.connect() as connection:
            user = connection.execute(query, {"wanted": _hashed(token)}).one()
        environ["REMOTE_USER"] = user.name
        return page(environ, start_response)

    return _taking_turns(app, lambda n: f"session={signer.sign(token_of(n)).decode()}", users)


class _RowProvider:
    """repoze.who's metadata plugin, on a connection that stays open."""

    def __init__(self, file):
        self._database = sqlite3.connect(file)

    def add_metadata(self, environ, identity):
        query = "SELECT id, name, email FROM users WHERE name = ?"
        [identity["row"]] = self._database.execute(query, [identity["repoze.who.userid"]])


def repoze_who(file, users):
    """repoze.who's cookie holds the username, so there is no session to look up or revoke."""
    from repoze.who import classifiers, middleware
    from repoze.who.plugins.auth_tkt import AuthTktCookiePlugin

    tickets = AuthTktCookiePlugin(SECRET, digest_algo="sha256")
    app = middleware.PluggableAuthenticationMiddleware(
        page,
        identifiers=[("tickets", tickets)],
        authenticators=[("tickets", tickets)],
        challengers=[],
        mdproviders=[("rows", _RowProvider(file))],
        request_classifier=classifiers.default_request_classifier,
        challenge_decider=classifiers.default_challenge_decider,
    )

    def cookie_of(user):
        headers = tickets.remember({"HTTP_HOST": "localhost"}, {"repoze.who.userid": name_of(user)})
        return cookie_in(headers[:1], "auth_tkt")

    return _taking_turns(app, cookie_of, users)


def flask_app(view):
    import flask

    app = flask.Flask(__name__)
    app.add_url_rule("/", "page", view)
    return app


def flask_login_app(file):
    import flask_login

    class User(flask_login.UserMixin):
        pass

    orm.registry().map_imperatively(User, _users)
    database = orm.scoped_session(orm.sessionmaker(sa.create_engine(f"sqlite:///{file}")))
    app = flask_app(lambda: flask_login.current_user.name)
    app.secret_key = SECRET
    app.teardown_appcontext(lambda error: database.remove())
    flask_login.LoginManager(app).user_loader(lambda text: database.get(User, int(text)))
    app.add_url_rule("/in", "in", lambda: str(flask_login.login_user(database.get(User, VISITOR))))
    return app


def flask_login_cookie(app):
    # From the IP address and browser that will use it, or Flask-Login would rewrite it every time.
    return cookie_in(send(app, PATH_INFO="/in")[1], "session")


def flask_login(file):
    app = flask_login_app(file)
    return viewing(app, flask_login_cookie(app), NAME, bare=flask_app(lambda: ""))


def django(file, users):
    """Its sessions and users, on a connection that stays open. It can be set up only once."""
    from django import conf, http, setup, test, urls
    from django.contrib.auth import get_user_model
    from django.core import management
    from django.core.handlers.wsgi import WSGIHandler

    def show_name(request):
        return http.HttpResponse(request.user.username if hasattr(request, "user") else "")

    class Routes:
        urlpatterns = (urls.path("", show_name),)

    conf.settings.configure(
        ALLOWED_HOSTS=["localhost"],
        DATABASES={
            "default": {"ENGINE": "django.db.backends.sqlite3", "NAME": file, "CONN_MAX_AGE": None}
        },
        INSTALLED_APPS=[f"django.contrib.{app}" for app in ("contenttypes", "auth", "sessions")],
        ROOT_URLCONF=Routes,
        SECRET_KEY=SECRET,
    )
    setup()
    management.call_command("migrate", verbosity=0)
    model, browser = get_user_model(), test.Client()
    model.objects.bulk_create([model(username=name_of(n)) for n in range(users)])
    browser.force_login(model.objects.get(username=NAME))
    bare = WSGIHandler()
    conf.settings.MIDDLEWARE = [
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ]
    return viewing(WSGIHandler(), f"sessionid={browser.session.session_key}", NAME, bare)
