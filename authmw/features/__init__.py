"""Slices that each own their routes, templates and messages."""

from pathlib import Path

# Each has `templates` and `locale` in it.
_SLICES = ("login", "account", "admin/methods", "admin/people", "admin/audit")
FOLDERS = [Path(__file__).parent / name for name in _SLICES]
