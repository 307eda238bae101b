"""Real PostgreSQL, PgBouncer, MariaDB and MySQL servers, each in a temporary folder."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from tests.support.servers.process import CONDA_PROGRAMS, LOOPBACK, Server, free_port

# Most of them refuse to run as root.
_AS_USER = {"user": "nobody"} if os.geteuid() == 0 else {}

# Few server connections, taken in turn: whatever a client leaves on one, the next client meets.
_PGBOUNCER_INI = """
[databases]
* = host={host} port={server_port} user=test

[pgbouncer]
listen_addr = {host}
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
"""


def encoded(encoding):
    """Return the options of a PostgreSQL database in that encoding."""
    return f"ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0"


class DatabaseServer:
    def __init__(self, server, admin_url):
        self.server = server
        self._admin_url = sa.make_url(admin_url)

    def program(self, name):
        """Return the path of a client program that came with this server, such as `mysqldump`."""
        return _program(name, Path(self.server.command[0]).parent)

    def run(self, statement):
        return _run(self._admin_url, statement)

    @contextmanager
    def global_settings(self, **settings):
        """Give MySQL's or MariaDB's new connections these settings, each written as SQL."""
        engine = sa.create_engine(self._admin_url, poolclass=sa.NullPool)
        with engine.connect() as connection:
            before = {one: connection.scalar(sa.text(f"SELECT @@global.{one}")) for one in settings}
            try:
                for name, value in settings.items():
                    connection.exec_driver_sql(f"SET GLOBAL {name} = {value}")
                yield
            finally:
                for name, value in before.items():
                    connection.execute(sa.text(f"SET GLOBAL {name} = :value"), {"value": value})

    def new_database(self, options=""):
        """Return the URL of an empty database, as a user would write it."""
        name = f"test_{uuid.uuid4().hex}"
        self.run(f"CREATE DATABASE {name} {options}")
        url = self._admin_url
        return str(url.set(drivername=url.get_backend_name(), database=name))


class Pooler:
    def __init__(self, server):
        self.server = server

    def url_for(self, database_url):
        """Return the URL that reaches the same database through the pooler."""
        return str(sa.make_url(database_url).set(port=self.server.port))


@contextmanager
def postgresql(missing):
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    initdb = _program("initdb", *folders) or missing("PostgreSQL")
    with _folder() as folder:
        _prepare([initdb, "-D", folder / "data", "-U", "test", "-A", "trust", "-E", "UTF8", "-N"])
        port = free_port()
        url = f"postgresql+psycopg://test@{LOOPBACK}:{port}/postgres"
        command = [Path(initdb).with_name("postgres"), "-D", folder / "data", "-F"]
        command += ["-h", LOOPBACK, "-p", port, "-k", folder]
        with _serving(command, port, url, signal.SIGINT) as server:
            yield server


@contextmanager
def pgbouncer(server, missing):
    """PgBouncer in transaction mode, before every database of a PostgreSQL `server`."""
    daemon = _program("pgbouncer", "/usr/sbin") or missing("PgBouncer")
    with _folder() as folder:
        port = free_port()
        settings = folder / "pgbouncer.ini"
        settings.write_text(
            _PGBOUNCER_INI.format(host=LOOPBACK, port=port, server_port=server.server.port)
        )
        url = f"postgresql+psycopg://test@{LOOPBACK}:{port}/postgres"
        with _serving([daemon, settings], port, url, signal.SIGQUIT) as pooler:
            yield Pooler(pooler.server)


@contextmanager
def mariadb(missing):
    daemon = _program("mariadbd", "/usr/sbin") or missing("MariaDB")
    with _folder() as folder:
        common = ["--no-defaults", f"--datadir={folder}/data", "--innodb-log-file-size=8M"]
        common.append(f"--tmpdir={folder}")  # one that starts clears out another's temporary tables
        _prepare(["mariadb-install-db", *common, "--auth-root-authentication-method=normal"])
        port = free_port()
        url = f"mysql+pymysql://root@{LOOPBACK}:{port}/mysql"
        command = [daemon, *common, f"--bind-address={LOOPBACK}", f"--port={port}"]
        command += [f"--socket={folder}/socket", "--innodb-flush-log-at-trx-commit=0"]
        with _serving(command, port, url, signal.SIGTERM) as server:
            yield server


@contextmanager
def mysql(missing):
    """MySQL itself, in its strictest mode. Debian's programs of these names are MariaDB's."""
    daemon = shutil.which("mysqld", path=CONDA_PROGRAMS) or missing("MySQL")
    with tempfile.TemporaryDirectory(prefix="authmw-database-") as folder:
        command = [daemon, "--no-defaults", f"--datadir={folder}/data", f"--tmpdir={folder}"]
        command += ["--innodb-redo-log-capacity=8M", "--innodb-flush-log-at-trx-commit=0"]
        command += ["--innodb-doublewrite=OFF", "--sync-binlog=0", "--performance-schema=OFF"]
        command += ["--user=root"] if _AS_USER else []  # nobody else may be able to read .venv
        _prepare([*command, "--initialize-insecure"], as_user={})
        port = free_port()
        url = f"mysql+pymysql://root@{LOOPBACK}:{port}/mysql"
        command += [f"--bind-address={LOOPBACK}", f"--port={port}", f"--socket={folder}/socket"]
        command += ["--mysqlx=OFF", "--sql-mode=TRADITIONAL"]
        with _serving(command, port, url, signal.SIGTERM, as_user={}) as server:
            yield server


def _program(name, *folders):
    return shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"]]))


@contextmanager
def _folder():
    with tempfile.TemporaryDirectory(prefix="authmw-database-") as folder:
        if _AS_USER:
            shutil.chown(folder, **_AS_USER)
        yield Path(folder)


def _prepare(command, as_user=_AS_USER):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd="/", **as_user)
    assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def _serving(command, port, url, stop_signal, as_user=_AS_USER):
    def ready():
        return _run(url, "SELECT 1")

    options = {"port": port, "ready": ready, "stop_signal": stop_signal, "cwd": "/", **as_user}
    with Server(command, **options) as server:
        yield DatabaseServer(server, url)


def _run(url, statement):
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        result = connection.exec_driver_sql(statement)
        return result.all() if result.returns_rows else None
