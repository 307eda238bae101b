"""The migrations that `manage.py migrate` runs for this app."""
