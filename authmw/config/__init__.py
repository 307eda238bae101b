"""Reads and checks settings from code, ini files and environment variables."""
