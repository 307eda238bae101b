"""What an authenticator app's codes and recovery codes share: their spelling and rate limit."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from authmw.base.model import LOGIN_ERROR_PASSWORD
from authmw.core.login.second_step import Step
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import throttled_name
from authmw.core.methods.results import Verdict
from authmw.core.throttling.throttle import Throttle

MAX_CODE_LENGTH = 100
WRONG = Verdict(LOGIN_ERROR_PASSWORD, "WRONG_CODE")


@dataclass(eq=False, repr=False)
class CodeLimit:
    _chain: MethodChain
    _throttle: Throttle

    def attempt(
        self, step: Step, verify: Callable[[], str | Verdict], app_id: int | None = None
    ) -> str | Verdict:
        """Call `verify`, and count a wrong code against the account. Raises Throttled."""
        name_key = throttled_name(self._chain.methods.values(), step.account.username)
        with self._throttle.code_attempt(name_key, step.account.user_id, app_id) as attempt:
            result = verify()
            attempt.wrong, attempt.right = result is WRONG, not isinstance(result, Verdict)
        return result


def normalised(code: str) -> str:
    """Normalise a typed or pasted code: case, separators and Unicode digits."""
    text = unicodedata.normalize("NFKC", code[:MAX_CODE_LENGTH]).lower()
    # NFKC leaves the digits of other scripts, such as Arabic-Indic, as they are.
    return "".join(str(unicodedata.decimal(char, char)) for char in text if char.isalnum())
