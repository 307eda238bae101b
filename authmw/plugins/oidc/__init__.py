"""The `oidc` method: sign-in at an OpenID Connect provider."""

from authmw.plugins.oidc.plugin import OidcPlugin

__all__ = ["OidcPlugin"]
