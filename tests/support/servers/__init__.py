"""Real servers for tests, each on loopback and in a temporary folder."""
