"""Placeholder."""

from authmw.web.gate import Pages
from authmw.wiring import Core


def pages(core: Core) -> Pages:
    return {}
