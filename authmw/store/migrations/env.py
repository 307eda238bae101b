"""Alembic's entry point. `authmw.store.migrate` supplies the connection and holds the lock."""

from alembic import context

from authmw.store.migrate import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
