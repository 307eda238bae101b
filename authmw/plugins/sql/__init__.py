"""The `sql` method: sign-in against a user table that the application already has."""

from authmw.plugins.sql.plugin import SqlPlugin

__all__ = ["SqlPlugin"]
