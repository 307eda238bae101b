"""The `ldap` method: sign-in against an LDAP directory or Active Directory."""

from authmw.plugins.ldap.plugin import LdapPlugin

__all__ = ["LdapPlugin"]
