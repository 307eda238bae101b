"""Sign-in for ASGI applications, such as those of FastAPI, Starlette, Quart and Django."""

from authmw.asgi.auth import Auth
from authmw.asgi.middleware import AuthMiddleware, find_middleware

__all__ = ["Auth", "AuthMiddleware", "find_middleware"]
