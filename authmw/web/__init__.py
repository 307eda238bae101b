"""HTTP support for the pages: routing, cookies, CSRF protection, redirects and rendering."""
