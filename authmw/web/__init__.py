"""HTTP: routing, forms, CSRF protection and rendering. These names are what features use."""

from authmw.core.cookies import Jar
from authmw.web.guard import UserRequest, fresh
from authmw.web.page_request import PageRequest, Section, Slot
from authmw.web.registry import Registry
from authmw.web.reply import HttpError, Refusal, Reply
from authmw.web.responder import Responder

__all__ = [
    "HttpError",
    "Jar",
    "PageRequest",
    "Refusal",
    "Registry",
    "Reply",
    "Responder",
    "Section",
    "Slot",
    "UserRequest",
    "fresh",
]
