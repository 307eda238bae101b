"""Reading all of a site's settings: its own, its features' and those from the environment."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from authmw.app import discovery
from authmw.base.errors import ConfigError
from authmw.base.hosts import host_of, is_under
from authmw.config.declared import fill, read_fields
from authmw.config.environment import Environment
from authmw.config.mistakes import mistakes
from authmw.config.settings import read_settings
from authmw.core.access.configured import problems_in
from authmw.core.loading.variables import named_features, taken_families, with_variables
from authmw.core.mail.smtp_settings import SmtpSettings

_STANDS_IN_FOR = {"mailer": "smtp.host", "base_url": "mail_from"}


class Configuration:
    """A setting comes from `flat`, or else from the environment, or else from `defaults`.

    A wrong one keeps its default and is added to `problems`, so that all are reported at once.
    """

    def __init__(self, flat: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        self.environment = environment = Environment()
        try:
            self.features, unknown = discovery.switched_on(named_features(flat, environment)), []
        except ConfigError as error:
            self.features, unknown = discovery.switched_on(()), list(error.problems)
        declared = discovery.families(self.features) | {"smtp": SmtpSettings}
        taken = taken_families(flat, environment)
        self._given = {**defaults, **with_variables(flat, environment, declared, taken)}
        settings, self.method_families, self.problems = read_settings(self._given, taken)
        self.settings = replace(settings, features=discovery.names_in_setting(self.features))
        self.families = {name: self._take(name, one) for name, one in declared.items()}
        if not any(problem.startswith("features:") for problem in self.problems):
            self.problems += unknown
        # A setting that was refused looks like a missing one, and is not to be reported twice.
        refused = {problem.partition(":")[0] for problem in self.problems}
        refused |= {_STANDS_IN_FOR[name] for name in refused if name in _STANDS_IN_FOR}
        if "permission" in refused:
            refused |= {f"require_permission.{name}" for name in settings.require_permission}
        unmet = [*self._unmet_needs(), *problems_in(settings)]
        self.problems += [one for one in unmet if one.partition(":")[0] not in refused]

    def warnings(self) -> list[str]:
        """Return what looks like a mistake in the settings, but is no reason not to start."""
        in_rules = mistakes(self._given, self.settings, self.environment)
        return [*self.environment.warnings(), *in_rules]

    def _take(self, name: str, declared: type) -> Any:
        """Fill a family of settings that is no method's. Return None if it lacks a required one."""
        given = self.method_families.pop(name, {})
        try:
            return fill(declared, given, name)
        except ConfigError as error:
            self.problems += error.problems
        with suppress(TypeError, ValueError, ConfigError):
            return declared(**read_fields(declared, given, name)[0])
        return None

    def _unmet_needs(self) -> Iterator[str]:
        settings, on = self.settings, self.features
        for one in on:
            if missing := discovery.missing_libraries(one):
                extra = f"its extra. Run: pip install 'authmw[{one.name}]'"
                needed = extra if one.name in discovery.OPTIONAL else f"the module {missing[0]}."
                yield f"features: {one.name} needs {needed}"
        if settings.require_mfa and not any(one.factor_kinds for one in on):
            yield (
                "features: require_mfa needs totp or passkeys here, or nobody could set up "
                "two-factor authentication."
            )
        public = " and ".join(one.name for one in on if one.needs_base_url)
        if public and not settings.base_url:
            yield f"base_url: required by {public}. It is the site's public URL."
        if (domain := settings.cookie_domain) and not is_under(host_of(settings.base_url), domain):
            yield (
                "base_url: cookie_domain needs it to be the URL under that domain at which users "
                f"sign in, such as https://auth.{domain}."
            )
        mailing = " and ".join(one.name for one in on if one.needs_mail)
        has_mailer = self.families["smtp"].host or settings.mailer
        if mailing and not has_mailer:
            yield f"smtp.host: required by {mailing}, unless you set mailer."
        if has_mailer and not (settings.mail_from or settings.base_url or public):
            yield "mail_from: required for sending mail, unless you set base_url."
