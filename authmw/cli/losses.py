"""Warning the operator of the API tokens, links and passkeys that a command invalidates."""

from collections.abc import Iterator
from contextlib import contextmanager

from authmw.app.build import Core
from authmw.cli.terminal import complain, english
from authmw.core.sessions.losses import Loss


@contextmanager
def noting_losses(
    core: Core, at_stake: Loss, user_id: int | None, *, will_ask: bool = False
) -> Iterator[None]:
    """Warn before the prompt if there is one. Otherwise warn only once the change has succeeded."""
    warning = core.losses.warning(english(core.settings), at_stake, user_id)
    if warning and will_ask:
        complain(warning)
    yield
    if warning and not will_ask:
        complain(warning)
