"""Codes from an authenticator app (TOTP), as a second factor."""
