"""Exceptions for failed LDAP queries. None of them means that a user has been removed."""

from authmw.base.errors import Unavailable


class LdapError(Unavailable):
    """One query failed. `setting` is the setting that is most likely to be wrong."""

    def __init__(self, setting: str, reason: str) -> None:
        super().__init__(reason)
        self.setting = setting

    def describe(self, method: str, url: str) -> str:
        return f"{method}.{self.setting}: {url} {self}."


class ServerError(LdapError):
    """The server cannot answer any query. No user input can cause this."""


class Withheld(LdapError):
    """The user may sign in, but the server may hide some of their groups or account states."""


def entry_not_found(dn: str, setting: str) -> LdapError:
    return LdapError(setting, f"has no {dn}, or hides it from the account in bind_dn")
