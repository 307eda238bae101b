"""Warning the operator of the API tokens, links and passkeys that a command invalidates."""

from collections.abc import Iterator
from contextlib import contextmanager

from authmw.cli.terminal import complain, english
from authmw.core.sessions.losses import Loss
from authmw.features.services import Services


@contextmanager
def noting_losses(
    site: Services, at_stake: Loss, user_id: int | None, *, will_ask: bool = False
) -> Iterator[None]:
    """Warn before the prompt if there is one. Otherwise warn only once the change has succeeded."""
    warning = site.losses.warning(english(site.settings), at_stake, user_id)
    if warning and will_ask:
        complain(warning)
    yield
    if warning and not will_ask:
        complain(warning)
