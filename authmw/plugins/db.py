"""The `db` method: accounts and password hashes in authmw's own tables."""

from webob import Request

from authmw.base.model import LoginResult
from authmw.core.loading.plugin import Plugin


class DbPlugin(Plugin):
    def login(self, username: str, password: str, request: Request | None) -> LoginResult:
        return self.site.check_stored_password(username, password)
