"""One file for each source of users."""
