"""The WSGI class round an ASGI application, or the reverse, names the right class."""

import functools
import inspect
from contextlib import closing
from unittest import mock

import bottle
import fastapi
import flask
import pytest
import quart
import webtest
from django.core.handlers.asgi import ASGIHandler
from django.core.handlers.wsgi import WSGIHandler
from starlette.applications import Starlette
from starlette.testclient import TestClient
from werkzeug.local import LocalProxy

from authmw import AuthMiddleware, ConfigError, asgi

IN_MEMORY = {"database_url": "sqlite://"}


def hello(environ, start_response, text=b"hello"):
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [text]


def needs_text(environ, start_response, text):
    return hello(environ, start_response, text)


async def hello_asgi(scope, receive, send):
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body", "body": b"hello"})


def without_settings(handler):
    """Django's constructor only loads the project's middleware, and there is no project here."""
    return handler.__new__(handler)


WSGI = {
    "Flask": lambda: flask.Flask("app"),
    "wsgi_app": lambda: flask.Flask("app").wsgi_app,
    "Django": lambda: without_settings(WSGIHandler),
    "Bottle": bottle.Bottle,
    "function": lambda: lambda environ, start_response: [],
    "partial": lambda: functools.partial(needs_text, text=b""),
}
ASGI = {
    "Starlette": Starlette,
    "FastAPI": fastapi.FastAPI,
    "Quart": lambda: quart.Quart("app"),
    "asgi_app": lambda: quart.Quart("app").asgi_app,
    "Django": lambda: without_settings(ASGIHandler),
    "function": lambda: hello_asgi,
    "plain function": lambda: lambda scope, receive, send: hello_asgi(scope, receive, send),
    "partial": lambda: functools.partial(hello_asgi),
    "partial of an object": lambda: functools.partial(Starlette()),
}


@pytest.mark.parametrize("name", WSGI)
def test_a_wsgi_application_is_sent_to_the_wsgi_class(name):
    with pytest.raises(ConfigError, match=r"a WSGI application\. Use authmw\.AuthMiddleware"):
        asgi.AuthMiddleware(WSGI[name](), IN_MEMORY)
    AuthMiddleware(WSGI[name](), IN_MEMORY).close()


@pytest.mark.parametrize("name", ASGI)
def test_an_asgi_application_is_sent_to_the_asgi_class(name):
    with pytest.raises(
        ConfigError, match=r"an ASGI application\. Use authmw\.asgi\.AuthMiddleware"
    ):
        AuthMiddleware(ASGI[name](), IN_MEMORY)
    asgi.AuthMiddleware(ASGI[name](), IN_MEMORY).close()


@pytest.mark.parametrize("framework", [Starlette, fastapi.FastAPI])
def test_add_middleware_with_the_wsgi_class_names_the_asgi_class(framework):
    (app := framework()).add_middleware(AuthMiddleware, **IN_MEMORY)
    with pytest.raises(ConfigError, match=r"Use authmw\.asgi\.AuthMiddleware"):
        TestClient(app).get("/")


class AsClass:
    """PEP 3333 lets the application be a class, whose instances are the responses."""

    def __init__(self, environ, start_response):
        self.body = hello(environ, start_response)

    def __iter__(self):
        return iter(self.body)


def generator(environ, start_response):
    yield from hello(environ, start_response)


@functools.wraps(hello_asgi)
def bridge(environ, start_response):
    return hello(environ, start_response)


@functools.wraps(needs_text)
def injecting(*args):
    return needs_text(*args, b"hello")


injecting.__signature__ = inspect.signature(needs_text)  # as some decorator libraries do


@pytest.mark.parametrize(
    "app",
    [
        hello,
        AsClass,
        generator,
        bridge,
        injecting,
        pytest.param(lambda *args: hello(*args), id="any arguments"),
        pytest.param(mock.Mock(side_effect=hello), id="mock"),
    ],
)
def test_an_unusual_wsgi_application_is_served(app):
    with closing(AuthMiddleware(app, IN_MEMORY)) as site:
        assert webtest.TestApp(site).get("/").text == "hello"


def test_a_proxy_for_an_application_that_does_not_exist_yet_is_served():
    apps = []
    with closing(AuthMiddleware(LocalProxy(lambda: apps[0]), IN_MEMORY)) as site:
        apps.append(hello)
        assert webtest.TestApp(site).get("/").text == "hello"


def test_an_asgi_application_that_takes_any_arguments_is_served():
    with closing(asgi.AuthMiddleware(lambda *args: hello_asgi(*args), IN_MEMORY)) as site:
        assert TestClient(site).get("/").text == "hello"
