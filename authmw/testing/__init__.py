"""Helpers for testing a plugin, or an application that is wrapped in AuthMiddleware."""

from authmw.testing.conformance import PluginConformance
from authmw.testing.environ import environ_for
from authmw.testing.shortcut import login_as

__all__ = ["PluginConformance", "environ_for", "login_as"]
