"""Parsing database URLs, and creating an SQLAlchemy engine for one."""

from functools import partial
from typing import Any

import sqlalchemy as sa

from authmw.base.errors import ConfigError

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


def new_engine(url: sa.URL, setting: str, read_timeout: float, **options: Any) -> sa.Engine:
    """`read_timeout`, in seconds, is only for psycopg, which has no option for one."""
    extra = _EXTRAS.get(url.get_backend_name())
    try:
        if url.get_dialect().is_async:
            plain = f"{url.get_backend_name()}://"
            raise ConfigError(f"{setting}: that driver is for asyncio. Start the URL with {plain}.")
        engine = sa.create_engine(url, hide_parameters=True, **options)
    except ImportError as error:
        remedy = f"Install authmw[{extra}]" if extra else "Start the URL with sqlite://"
        raise ConfigError(f"{setting}: the driver {error.name} is missing. {remedy}.") from None
    except (sa.exc.ArgumentError, TypeError, ValueError):
        raise ConfigError(f"{setting}: its driver or one of its options is unknown.") from None
    if extra == "mysql":
        sa.event.listen(engine, "do_connect", _connect_to_mysql)
    elif engine.driver == "psycopg":
        sa.event.listen(engine, "do_connect", partial(_connect_with_psycopg, read_timeout))
    return engine


def _connect_with_psycopg(
    read_timeout: float, _dialect: object, _record: object, args: Any, options: Any
) -> Any:
    from authmw.store.engine.psycopg_connection import connect

    return connect(read_timeout, *args, **options)


def _connect_to_mysql(dialect: Any, _record: object, args: Any, options: Any) -> Any:
    """MySQL drivers raise built-in errors for a bad option, and SQLAlchemy does not wrap those."""
    try:
        return dialect.connect(*args, **options)
    except UnicodeEncodeError:  # which would quote a letter of the password
        reason = "the driver cannot send a character of the user name or password"
    except (AttributeError, OSError, TypeError, ValueError) as error:
        reason = f"the driver cannot use an option in the URL: {error}"
    raise dialect.loaded_dbapi.InterfaceError(reason)
