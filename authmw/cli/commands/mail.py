"""`authmw mail`: testing that the site can send e-mail."""

import click

from authmw.base.errors import ConfigError, Unavailable
from authmw.cli.target import Target, pass_target
from authmw.cli.terminal import say
from authmw.core.mail.message import Mail, Undeliverable
from authmw.core.mail.sender import deliverable


@click.group()
def mail() -> None:
    """Test the site's e-mail."""


@mail.command()
@click.argument("address", metavar="EMAIL")
@pass_target
def test(target: Target, address: str) -> None:
    """Send a message to an e-mail address, and print the mail server's answer.

    It is tried once, and does not go through the outbox.
    """
    address, sender = deliverable(address), target.load(even_if_refused=True).services.sender
    target.require_valid_settings()
    if sender.mailer is None:
        how = "Set smtp.host" if target.has_settings else "Name the site with -c or --app"
        raise ConfigError(f"There are no settings for sending e-mail. {how}.")
    try:
        answer = sender.send(Mail("TEST", address, {}))
    except Undeliverable as error:
        raise Unavailable(f"{error}\nReal e-mail would be given up after this answer.") from None
    except Unavailable as error:
        raise Unavailable(
            f"{error}\nReal e-mail would wait in the outbox, and be tried again."
        ) from None
    say(f"Sent a test message to {address}.")
    say(f"The mail server answered: {answer}" if answer else "The site's mailer accepted it.")
