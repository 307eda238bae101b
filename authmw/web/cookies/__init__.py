"""authmw's own cookies, and the application's cookies that it ties to a user."""
