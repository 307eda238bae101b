"""Reads and writes the text and CSV files that people edit."""
