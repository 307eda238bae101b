"""Database URLs as people write them, and an engine for one."""

from typing import Any

import sqlalchemy as sa

from authmw.errors import ConfigError

_DEFAULT_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mariadb+pymysql",
}
_EXTRAS = {"postgresql": "postgresql", "mysql": "mysql", "mariadb": "mysql"}


def parse_url(text: str, setting: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # An unescaped @ in the password leaves its tail in the host, where messages would show it.
    if url is None or "@" in (url.host or ""):
        raise ConfigError(
            f"{setting}: expected a URL such as sqlite:///auth.db or "
            "postgresql://user:password@host/name, with any @ in the password written %40."
        )
    url = url.set(drivername=_DEFAULT_DRIVERS.get(url.drivername, url.drivername))
    if url.get_backend_name() not in ("sqlite", *_EXTRAS):
        raise ConfigError(f"{setting}: expected SQLite, PostgreSQL, MySQL or MariaDB.")
    if url.get_backend_name() == "sqlite" and (url.host or "uri" in url.query):
        raise ConfigError(f"{setting}: write sqlite:///relative.db or sqlite:////absolute.db.")
    return url


def new_engine(url: sa.URL, setting: str, **options: Any) -> sa.Engine:
    try:
        return sa.create_engine(url, hide_parameters=True, **options)
    except ImportError as error:
        extra = _EXTRAS[url.get_backend_name()]
        raise ConfigError(
            f"{setting}: the driver {error.name} is missing. Install authmw[{extra}]."
        ) from None
    except (sa.exc.ArgumentError, ValueError):
        raise ConfigError(f"{setting}: its driver or one of its options is unknown.") from None
