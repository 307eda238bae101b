"""The `smtp.*` settings. They are apart from the client, which is slow to import."""

import re
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Literal

from authmw.config.declared import setting
from authmw.config.settings import is_ip_address, positive


def _host(host: str) -> str:
    if host and not (re.fullmatch(r"[\w.-]+", host, re.ASCII) or is_ip_address(host)):
        raise ValueError("expected only a host name, such as mail.example.org; see smtp.port")
    return host


def _port(port: int) -> int:
    if not 0 < port < 65536:
        raise ValueError("expected a number from 1 to 65535")
    return port


@dataclass(frozen=True, kw_only=True)
class SmtpSettings:
    host: str = setting("", parse=_host)
    port: int | None = setting(None, parse=_port)
    security: Literal["starttls", "tls", "none"] | None = None  # None goes by the port
    username: str = ""
    password: str = setting("", secret=True)
    ca_file: Path | None = None
    timeout: timedelta = setting(timedelta(seconds=10), parse=positive)
