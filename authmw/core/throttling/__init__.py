"""Brute-force protection: rate limits, failure delays and load shedding."""
