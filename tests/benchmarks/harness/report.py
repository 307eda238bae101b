"""Print figures beside their targets, and refuse to print those of a wrong response."""

from contextlib import contextmanager
from importlib import import_module


class Missing(Exception):
    """A server, tool or package is not installed."""


class Wrong(Exception):
    """The response that was measured is not the expected one."""


def missing(what):
    raise Missing(what)


def need(*modules):
    for name in modules:
        try:
            import_module(name)
        except ModuleNotFoundError:
            missing(name)


@contextmanager
def skipping():
    try:
        yield
    except Missing as what:
        print(f"  Skipped: {what} is missing.")


def check(what, found, expected):
    if found != expected:
        raise Wrong(f"{what}: expected {expected!r}, found {found!r}")


def heading(text):
    print(f"\n  {text}")


def figure(label, value, comparison="", target="", met=None):
    verdict = f"target {target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"    {label:<38}{value:>13}  {comparison:<25}{verdict}".rstrip())


def ratio(label, seconds, base, base_name, at_most=None):
    times = seconds / base
    target = f"at most {at_most}" if at_most else ""
    met = at_most and times <= at_most
    figure(label, duration(seconds), f"{times:6.2f} × {base_name}", target, met)


def duration(seconds):
    return f"{seconds * 1e6:,.1f} µs" if seconds < 0.002 else f"{seconds * 1e3:,.1f} ms"
