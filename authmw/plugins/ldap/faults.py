"""Why the directory gave no answer. None of these ever means that a person is gone."""

from authmw.base.errors import Unavailable


class Fault(Unavailable):
    """One question went unanswered. `setting` is the key that is most likely to need mending."""

    def __init__(self, setting: str, reason: str) -> None:
        super().__init__(reason)
        self.setting = setting

    def described(self, method: str, url: str) -> str:
        return f"{method}.{self.setting}: {url} {self}."


class ServerFault(Fault):
    """The server is of no use for any question. Nothing that a visitor types can cause this."""


class Withheld(Fault):
    """The person may come in, but the server may hide some of their groups or account states."""


def not_shown(dn: str, setting: str) -> Fault:
    return Fault(setting, f"has no {dn}, or hides it from the account in bind_dn")
