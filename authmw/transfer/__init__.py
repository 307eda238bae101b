"""Imports users from other systems, and exports them."""
