"""Writes and sends e-mail."""
