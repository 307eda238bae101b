"""OpenID providers for tests, real and fake."""
