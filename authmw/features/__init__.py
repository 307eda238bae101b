"""Slices that each own their routes, templates and messages."""

from pathlib import Path

# Each has `templates` and `locale` in it.
FOLDERS = [Path(__file__).with_name(name) for name in ("login", "account", "admin")]
