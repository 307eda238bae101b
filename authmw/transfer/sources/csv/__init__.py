"""Reads users from CSV files."""
