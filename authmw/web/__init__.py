"""HTTP plumbing: cookies, the forgery check, redirects and rendering."""
