"""Tying the application's own cookies to the signed-in user: the `app_cookies` setting."""
