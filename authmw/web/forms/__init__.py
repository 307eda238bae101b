"""Form handling: parsing, CSRF protection, and forms that are sent twice or interrupted."""
