"""The rate limits on e-mail that anonymous visitors can request."""

from authmw.base import emails
from authmw.base.logs import log
from authmw.core.request import RequestInfo
from authmw.core.throttling.throttle import Limit, Throttle, Throttled, network_of

BY_NETWORK = Limit("mail asked for by an address", 10, 15 * 60)
BY_RECIPIENT = Limit("mail to a recipient", 5, 60 * 60)
SITE_WIDE = Limit("mail of one kind", 1000, 60 * 60)


class MailLimits:
    def __init__(self, throttle: Throttle) -> None:
        self._throttle = throttle

    def count_request(self, request: RequestInfo, recipient: str, link_seconds: float) -> None:
        """Raises Throttled. A wait that outlasted the links would let strangers lock users out."""
        limit = BY_RECIPIENT._replace(seconds=min(BY_RECIPIENT.seconds, int(link_seconds)))
        self._throttle.count({BY_NETWORK: network_of(request.address), limit: recipient})

    def count_site_wide(self, kind: str) -> bool:
        """Tell whether the site-wide limit, which protects the sender's reputation, allows one."""
        try:
            self._throttle.count({SITE_WIDE: kind})
        except Throttled:
            log.error(
                "An e-mail was not sent. The rate limit of %d e-mails an hour of the kind %s was "
                "reached.",
                *(SITE_WIDE.guesses, kind),
            )
            return False
        return True


def inbox_of(address: str) -> str:
    """Return one key for the variants of an e-mail address (dots, +tags) that share an inbox."""
    local, _, domain = emails.key(address).rpartition("@")
    return f"{local.partition('+')[0].replace('.', '')}@{domain}"
