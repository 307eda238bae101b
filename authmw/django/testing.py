"""An async test client for Django that takes the keys of `authmw.testing.environ_for`."""

from typing import Any

from django import test

__all__ = ["AsyncClient"]

_KEYS = ("authmw.user", "authmw.auth", "REMOTE_USER")


class AsyncClient(test.AsyncClient):
    """Django's own client sends each of its `defaults` as a header too, and fails on authmw's."""

    defaults: dict[str, Any]

    def generic(self, *args: Any, **kwargs: Any) -> Any:
        whole = self.defaults
        self.defaults = {key: value for key, value in whole.items() if key not in _KEYS}
        try:
            # This makes the headers. The scope gets the defaults later, once the result is awaited.
            return super().generic(*args, **kwargs)
        finally:
            self.defaults = whole
