"""The site's secret keys: from the settings, or from a file beside the SQLite database."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from authmw.base.errors import ConfigError
from authmw.base.signing import new_token
from authmw.config.settings import checked_secrets
from authmw.core.context import Context
from authmw.files.textfile import read_text
from authmw.store.engine.database import Database


def missing_secret(context: Context) -> list[str]:
    """Return the problem, if there is neither a secret nor a place to keep one."""
    if context.settings.secret or context.database.is_sqlite:
        return []
    return ["secret: required unless the database is SQLite. Or set secret_file or AUTHMW_SECRET."]


def secret_file(database: Database) -> Path | None:
    return database.file and database.file.with_name(f"{database.file.name}.secret")


def site_secrets(context: Context) -> tuple[str, ...]:
    if context.settings.secret:
        return context.settings.secret
    if problems := missing_secret(context):
        raise ConfigError(*problems)
    file = secret_file(context.database)
    if file is None:
        return (new_token(),)  # an in-memory database ends with the process too
    if not file.exists():
        # SQLite's write lock lets only one of several starting workers make the file.
        with context.database.transaction():
            if not file.exists():
                _create(file)
    return read_secrets(file)


def existing_secrets(context: Context) -> tuple[str, ...]:
    """Return the site's secrets if they can be read, without creating any."""
    file = secret_file(context.database)
    if file and not context.settings.secret:
        with suppress(ConfigError):
            return read_secrets(file)
    return context.settings.secret


def read_secrets(file: Path) -> tuple[str, ...]:
    try:
        lines = (line.strip() for line in read_text(file).split("\n"))
        return checked_secrets(tuple(filter(None, lines)))
    except ValueError as error:
        raise ConfigError(
            f"secret: {error}. Fix {file}, or delete it, which signs everyone out and stops their "
            "authenticator apps from working."
        ) from None


def _create(file: Path) -> None:
    try:
        descriptor, temp = tempfile.mkstemp(dir=file.parent, prefix=f"{file.name}.")  # mode 0600
        try:
            with os.fdopen(descriptor, "w") as stream:
                stream.write(f"{new_token()}\n")
                stream.flush()
                os.fsync(descriptor)
            Path(temp).replace(file)
        finally:
            Path(temp).unlink(missing_ok=True)
    except OSError as error:
        raise ConfigError(f"secret: cannot create {file}: {error.strerror}.") from None
