"""gunicorn's configuration. Each worker gets a second port, so that a test can choose it."""

import gc
import importlib
import socket
from pathlib import Path

import sqlalchemy as sa


def on_starting(arbiter):
    """Import once what every worker would import. Without --preload, each still builds the site."""
    if arbiter.cfg.worker_class_str == "gevent":
        return  # there it matters what is imported before the patch
    for module in ("alembic.command", "authmw.middleware", "passlib.handlers.argon2", "argon2"):
        importlib.import_module(module)
    for url in ("postgresql+psycopg://", "mysql+pymysql://"):
        if url.partition("+")[0] in arbiter.app.app_uri:
            sa.make_url(url).get_dialect().import_dbapi()
    gc.freeze()


def post_fork(arbiter, worker):
    if arbiter.cfg.worker_class_str != "gevent":  # which takes only gunicorn's own sockets
        worker.sockets = [*worker.sockets, socket.create_server(("127.0.0.1", 0))]


def post_worker_init(worker):
    Path(f"worker-{worker.pid}-{worker.sockets[-1].getsockname()[1]}").touch()


def child_exit(arbiter, worker):
    for file in Path().glob(f"worker-{worker.pid}-*"):
        file.unlink()
