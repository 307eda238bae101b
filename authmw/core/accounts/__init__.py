"""The rules for user accounts and groups."""
