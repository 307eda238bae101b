"""The method "gate". It refuses every password, but only once the file `gate.open` exists."""

import time
from pathlib import Path

from authmw import LoginResult


def login_gate(username, password, config):
    Path(f"{username}.waiting").touch()
    deadline = time.monotonic() + 60
    while not Path("gate.open").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    return LoginResult.wrong_password()
