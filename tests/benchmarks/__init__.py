"""Measurements to run by hand. pytest collects nothing here."""
