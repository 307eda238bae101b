"""Assembles a site from its settings, and decides what happens to each request."""
