"""Readers of the sources that users are imported from: CSV, htpasswd, Django and phpBB."""
