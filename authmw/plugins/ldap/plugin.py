"""The `ldap` plugin class: search and bind to sign in, and periodic session validation."""

import dataclasses
import functools
import logging
import os
from collections.abc import Callable, Iterator

from webob import Request

from authmw.base.errors import ConfigError
from authmw.base.model import LoginResult, Profile, SessionRow
from authmw.core.loading.plugin import Plugin
from authmw.files.textfile import tls_context
from authmw.plugins.ldap.directory import Directory
from authmw.plugins.ldap.rechecks import Rechecks
from authmw.plugins.ldap.servers import ServerPool
from authmw.plugins.ldap.settings import LdapSettings, conflicts

log = logging.getLogger("authmw")


class LdapPlugin(Plugin):
    """Finds a user's entry with a service account, then binds as it with the user's password."""

    Settings = LdapSettings
    settings: LdapSettings
    notices_removal = True

    def prepare(self) -> None:
        try:
            from authmw.plugins.ldap import client
        except ImportError:
            raise ConfigError(
                f"{self.name}: needs ldap3. Run: pip install 'authmw[ldap]'"
            ) from None
        settings, now = self.settings, self.site.clock.time
        if problems := [*conflicts(settings, self.name), *self._bad_filters(client.is_filter)]:
            raise ConfigError(*problems)
        # One for each process: gevent patches `ssl` after a fork, and breaks an older context.
        tls = functools.cache(lambda pid: tls_context(self.name, settings.ca_file))
        tls(os.getpid())  # a bad ca_file stops the start
        self._servers = ServerPool(
            self.name,
            settings.url,
            lambda address: client.Connection(address, settings, tls(os.getpid())),
            now,
        )
        self._directory = Directory(self.name, settings, self.site.canonical_name, now)
        self._rechecks = Rechecks(settings, now)
        self._domains = set(map(self.site.canonical_name, settings.domains)) - {None}
        self._warn_of_open_admin_group()

    def init(self) -> str | Warning | None:
        problems = list(self._servers.problems(self._directory.check_settings))
        if any(isinstance(problem, str) for problem in problems):
            return " ".join(map(str, problems))
        return Warning(" ".join(map(str, problems))) if problems else None

    def plain_name(self, username: str) -> str:
        before, _, name = username.partition("\\")
        if name and self.site.canonical_name(before) in self._domains:
            return name.strip()
        name, _, after = username.rpartition("@")
        if name and self.site.canonical_name(after) in self._domains:
            return name.strip()
        return username

    def login(self, username: str, password: str, request: Request | None) -> LoginResult:
        name, queried_at = self.plain_name(username), self.site.clock.time()
        result = self._servers.run(lambda server: self._directory.sign_in(server, name, password))
        profile = result.user_row
        if not isinstance(profile, Profile) or profile.external_id is None:
            return result
        self._rechecks.store(profile.external_id, queried_at, profile)
        # Not the session's own start, which a remember-me token renews without an LDAP query.
        return LoginResult.success(dataclasses.replace(profile, session_data={"at": queried_at}))

    def validate_session(self, user_row: SessionRow, request: Request | None) -> bool | Profile:
        external_id, username = user_row.external_id, user_row.username
        if external_id is None:
            return False  # linked to this method, but to no entry until the first sign-in

        def fetch() -> Profile | None:
            return self._servers.run(lambda one: self._directory.find(one, external_id, username))

        if user_row.signing_in:
            queried_at, result = self.site.clock.time(), fetch() or False
            self._rechecks.store(external_id, queried_at, result)
            return result
        data = user_row.session_data  # may be that of a plugin which had this name before
        signed_in_at = data.get("at", 0) if isinstance(data, dict) else 0
        return self._rechecks.validate(external_id, signed_in_at, fetch)

    def _warn_of_open_admin_group(self) -> None:
        settings, group = self.settings, self.site.admin_group
        is_restricted = settings.group_base_dn or settings.group_map
        if group and settings.group_source != "none" and not is_restricted:
            log.warning(
                "admin_group: whoever can create a group called %r anywhere in the directory can "
                "become an administrator. Set %s.group_base_dn to the branch that holds your "
                "groups, or %s.group_map.%s to that group's DN.",
                *(group, self.name, self.name, group),
            )

    def _bad_filters(self, is_filter: Callable[[str], bool]) -> Iterator[str]:
        for key in ("user_filter", "group_filter"):
            text = getattr(self.settings, key)
            if text and not is_filter(text):
                yield f"{self.name}.{key}: expected one filter in brackets, as in (&(a=b)(c=d))."
