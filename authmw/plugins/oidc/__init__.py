"""The `oidc` method: single sign-on with an OpenID Connect provider."""

from authmw.plugins.oidc.plugin import OidcPlugin

__all__ = ["OidcPlugin"]
