"""A feature as another package would ship it. test_outside_features.py installs it."""

from dataclasses import dataclass

import click

from authmw import setting
from authmw.features import Feature, Section


@dataclass(frozen=True)
class GreetingSettings:
    word: str = setting("Hello")


class GreetingFeature(Feature[GreetingSettings]):
    name = "greeting"
    Settings = GreetingSettings
    commands = (f"{__name__}:greet",)

    def problems(self):
        if self.settings.word.isupper():
            yield "greeting.word: do not shout."

    def register(self, web):
        web.routes({"/account/greeting": {"GET": self.show, "POST": self.wave}}, access="user")
        web.account_section(lambda request: Section("greeting_link.html", {}))

    def show(self, request):
        return request.page("greeting.html", word=self.settings.word)

    def wave(self, request):
        return request.done("WAVED", "/account")


@click.command()
def greet():
    """Say hello."""
    click.echo("Hello from the command line.")
