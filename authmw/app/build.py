"""Constructing a site's objects, for the middleware and the command line."""

from collections.abc import Mapping
from typing import Any

from authmw.app import discovery
from authmw.app.configuration import Configuration
from authmw.app.runtime import Runtime
from authmw.base.errors import ConfigError
from authmw.core.access.configured import site_rules
from authmw.core.cleanup import Cleanup
from authmw.core.context import Context
from authmw.core.mail.sender import Mailer
from authmw.core.submissions import Submissions
from authmw.features.contract import Feature
from authmw.features.services import build_services
from authmw.store.engine.database import Database


def build(flat: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> Runtime:
    """Read the settings and load the plugins and features, without touching the database.

    Mistakes in the settings are not raised, but listed in the result's `problems`.
    """
    config = Configuration(flat, defaults or {})
    settings, problems = config.settings, config.problems
    factor_kinds = tuple(kind for feature in config.features for kind in feature.factor_kinds)
    by_link = any(feature.signs_in_by_link for feature in config.features)
    context = Context(settings, _database(config), factor_kinds, by_link)
    rules, cleanup = site_rules(settings), Cleanup(context)
    mailer, families = _mailer(config), config.families
    mail_folders = discovery.mail_folders(config.features)
    services = build_services(
        context,
        cleanup,
        mailer,
        config.environment,
        config.method_families,
        families,
        mail_folders,
    )
    problems += services.sessions.mfa_rule.problems() + services.sender.problems()
    problems += map(discovery.explain, services.loader.check())
    features = []
    for declared in discovery.with_built_in(config.features):
        own_settings = families.get(declared.name)
        if declared.Settings and own_settings is None:
            continue  # `problems` says why
        features.append(feature := declared(services, own_settings))
        if declared in config.features:
            problems += feature.problems()
        if declared.clean_up is not Feature.clean_up:  # each step costs a transaction
            cleanup.steps.append(feature.clean_up)
    return Runtime(config, services, features, rules, Submissions(context, cleanup))


def _database(config: Configuration) -> Database:
    try:
        return Database(config.settings.database_url)
    except ConfigError as error:
        config.problems += error.problems
        return Database("sqlite://")  # only so that the other checks can go on


def _mailer(config: Configuration) -> Mailer | None:
    mailer: Mailer | None = config.settings.mailer
    # A setting that was refused would look like a missing one, and be reported again.
    is_refused = any(problem.startswith("smtp.") for problem in config.problems)
    if mailer or is_refused or not config.families["smtp"].host:
        return mailer
    from authmw.core.mail.smtp import Smtp

    try:
        return Smtp(config.families["smtp"])
    except ConfigError as error:
        config.problems += error.problems
        return None
