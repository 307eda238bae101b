"""All that touches ldap3: one connection to one server, with the library's defaults made safe."""

import re
import socket
import ssl
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import ldap3
from ldap3.core import results
from ldap3.core.exceptions import LDAPException, LDAPStartTLSError
from ldap3.operation.search import NOT, compile_filter, parse_filter
from ldap3.utils.asn1 import encode  # type: ignore[attr-defined]

from authmw.plugins.ldap.faults import Fault, ServerFault, not_shown
from authmw.plugins.ldap.settings import LdapSettings
from authmw.plugins.ldap.syntax import Address, could_pass_for_empty

_WHO_AM_I = "1.3.6.1.4.1.4203.1.11.3"
_AD_REASON = re.compile(r"\bdata ([0-9a-f]{3,4})\b")
# Servers word "not with that password" in many ways, some only for locked or passwordless
# accounts. As outages those would go uncounted, and would show who has an account.
_REFUSALS = (
    results.RESULT_CONSTRAINT_VIOLATION,
    results.RESULT_NO_SUCH_OBJECT,
    results.RESULT_INAPPROPRIATE_AUTHENTICATION,
    results.RESULT_INVALID_CREDENTIALS,
    results.RESULT_INSUFFICIENT_ACCESS_RIGHTS,
    results.RESULT_UNWILLING_TO_PERFORM,
)
_NEEDS_TLS = (results.RESULT_STRONGER_AUTH_REQUIRED, results.RESULT_CONFIDENTIALITY_REQUIRED)
_NOT_HERE = (results.RESULT_NO_SUCH_OBJECT, results.RESULT_REFERRAL)


class Entry(NamedTuple):
    dn: str
    attributes: Mapping[str, Sequence[bytes]]  # by lower-case name

    def values(self, attribute: str) -> Sequence[bytes]:
        return self.attributes.get(attribute.lower(), ())

    def texts(self, attribute: str) -> list[str]:
        return [value.decode(errors="replace") for value in self.values(attribute)]


class Bind(NamedTuple):
    succeeded: bool
    reason: str = ""  # Active Directory's code for a refusal, such as 52e


def is_filter(text: str) -> bool:
    try:
        root = parse_filter(text, None, False, False, None, False)  # type: ignore[no-untyped-call]
        encode(compile_filter(root.elements[0]))  # type: ignore[no-untyped-call]
    except Exception:  # ldap3 and its encoder raise all sorts
        return False
    return _is_sent_whole(root)


def _is_sent_whole(node: Any) -> bool:
    """Of several groups after a `!`, ldap3 silently sends only the first."""
    return (node.tag != NOT or len(node.elements) == 1) and all(map(_is_sent_whole, node.elements))


class _VerifiedTls(ldap3.Tls):
    """Leaves the checks to `ssl`. ldap3's own are off by default, and use a withdrawn matcher."""

    def __init__(self, context: ssl.SSLContext, host: str) -> None:
        super().__init__(validate=ssl.CERT_REQUIRED)
        self._context = context
        self._host = host
        self.distrust = ""  # kept here because ldap3 flattens the error

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        try:
            connection.socket = self._context.wrap_socket(
                connection.socket, server_hostname=self._host
            )
        except ssl.SSLCertVerificationError as error:
            self.distrust = error.verify_message.rstrip(".")
            raise


class Connection:
    """For one thread and one task. Every method raises Fault unless it has the whole answer."""

    def __init__(self, address: Address, settings: LdapSettings, context: ssl.SSLContext) -> None:
        self._settings = settings
        self._needs_start_tls = settings.start_tls and not address.is_ldaps
        self._tls = _VerifiedTls(context, address.host)
        server = ldap3.Server(
            address.host,
            address.port,
            use_ssl=address.is_ldaps,
            tls=self._tls,
            get_info=ldap3.NONE,
            allowed_referral_hosts=[],
            # It stays on the socket for every later wait. receive_timeout takes no fractions.
            connect_timeout=settings.timeout.total_seconds(),
        )
        self._ldap: Any = ldap3.Connection(
            server,
            auto_referrals=False,
            auto_range=False,
            auto_escape=False,
            check_names=False,
            read_only=True,
            return_empty_attributes=False,
        )

    def open(self) -> None:
        with self._talking():
            self._ldap.open(read_server_info=False)
            # Or the first request after a TLS handshake waits for a delayed acknowledgement.
            self._ldap.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._needs_start_tls and not self._ldap.start_tls(read_server_info=False):
                raise LDAPStartTLSError("it was not started")
        if self._settings.bind_dn:
            self.bind_as_service()

    def close(self) -> None:
        with suppress(LDAPException, OSError):
            self._ldap.unbind()
        if self._ldap.socket is not None:  # as ldap3 leaves it after a failure
            self._ldap.socket.close()

    def bind_as_service(self) -> None:
        result = self._bind(self._settings.bind_dn, self._settings.bind_password)
        code = result["result"]
        if code == results.RESULT_INVALID_CREDENTIALS:
            raise ServerFault("bind_password", "does not accept it for that bind_dn")
        if code != results.RESULT_SUCCESS:
            setting = "start_tls" if code in _NEEDS_TLS else "bind_dn"
            raise ServerFault(setting, f"refused the service account: {result['description']}")

    def bind_as_person(self, dn: str, password: str) -> Bind:
        """Try a password. Call `bind_as_service` before searching again."""
        if not dn or could_pass_for_empty(password):
            return Bind(False)
        try:
            result = self._bind(dn, password)
        except ServerFault as fault:
            # One account's bind may be slow on purpose. That must not shut everyone out.
            raise Fault(fault.setting, str(fault)) from None
        if result["result"] == results.RESULT_SUCCESS:
            return Bind(not self._is_anonymous())
        if result["result"] not in _REFUSALS:
            setting = "start_tls" if result["result"] in _NEEDS_TLS else "url"
            raise Fault(setting, f"could not check a password: {result['description']}")
        reason = _AD_REASON.search(result["message"] or "")
        return Bind(False, reason[1] if reason else "")

    def search(
        self, base: str, query: str, attributes: Sequence[str], setting: str, sample: bool = False
    ) -> list[Entry]:
        """Return all that match below `base`, which `setting` gave. A `sample` is at most one."""
        tolerated = [results.RESULT_SIZE_LIMIT_EXCEEDED] if sample else []
        options = {"search_scope": ldap3.SUBTREE, "size_limit": int(sample)}
        return self._search(base, query, attributes, setting, tolerated, options)

    def read(self, dn: str, attributes: Sequence[str], setting: str) -> Entry | None:
        """Return an entry, or None if this server does not show it."""
        options = {"search_scope": ldap3.BASE}
        found = self._search(dn, "(objectClass=*)", attributes, setting, _NOT_HERE, options)
        return found[0] if found else None

    def _search(
        self,
        base: str,
        query: str,
        attributes: Sequence[str],
        setting: str,
        tolerated: Collection[int],
        options: Mapping[str, Any],
    ) -> list[Entry]:
        with self._talking():
            # An alias could bring in an entry from outside the base.
            self._ldap.search(
                base,
                query,
                attributes=list(attributes),
                dereference_aliases=ldap3.DEREF_NEVER,
                **options,
            )
        result = self._ldap.result
        if result["result"] in _NOT_HERE and result["result"] not in tolerated:
            raise not_shown(base, setting)
        if result["result"] not in (results.RESULT_SUCCESS, *tolerated):
            raise _unfinished(result, setting)
        return [_entry(one) for one in self._ldap.response if one["type"] == "searchResEntry"]

    def _bind(self, dn: str, password: str) -> Any:
        self._ldap.authentication = ldap3.SIMPLE if dn else ldap3.ANONYMOUS
        # As bytes, or ldap3 would rewrite some passwords and raise for others.
        self._ldap.user, self._ldap.password = dn, password.encode()
        with self._talking():
            self._ldap.bind(read_server_info=False)
        return self._ldap.result

    def _is_anonymous(self) -> bool:
        """Ask whom the bind made us (RFC 4532). Not every server can say."""
        with self._talking():
            self._ldap.extended(_WHO_AM_I)
        result = self._ldap.result
        return result["result"] == results.RESULT_SUCCESS and not result.get("responseValue")

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # ldap3's decoder raises all sorts for what is not LDAP
            if distrust := self._tls.distrust:
                setting = "url" if "mismatch" in distrust else "ca_file"
                raise ServerFault(setting, f"has an unacceptable certificate: {distrust}") from None
            cause = self._ldap.last_error or type(error).__name__
            if isinstance(error, LDAPStartTLSError):
                raise ServerFault("start_tls", f"did not start TLS: {cause}") from None
            raise ServerFault("url", f"does not answer: {cause}") from None


def _unfinished(result: Mapping[str, Any], setting: str) -> Fault:
    if result["result"] in _NEEDS_TLS:
        setting = "start_tls"
    elif result["result"] in (results.RESULT_OPERATIONS_ERROR, *_REFUSALS):
        setting = "bind_dn"  # the first is Active Directory's answer to an anonymous search
    return Fault(setting, f"did not finish a search: {result['description']}")


def _entry(response: Mapping[str, Any]) -> Entry:
    attributes = {name.lower(): found or () for name, found in response["raw_attributes"].items()}
    for name in attributes:
        if ";range=" in name:  # as Active Directory does with a long memberOf
            raise Fault("group_source", f"sent only part of {name}")
    return Entry(response["dn"], attributes)
