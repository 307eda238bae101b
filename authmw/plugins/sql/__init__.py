"""Signing in against a table that the application already has."""

from authmw.plugins.sql.plugin import SqlPlugin

__all__ = ["SqlPlugin"]
