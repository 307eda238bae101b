"""The HTTP layer, as browsers, scripts and applications meet it."""
