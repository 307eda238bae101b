"""A connection to one LDAP server, with safe options. Only this module imports ldap3."""

import re
import socket
import ssl
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

import ldap3
from ldap3.core import results
from ldap3.core.exceptions import LDAPException, LDAPStartTLSError
from ldap3.operation.search import NOT, compile_filter, parse_filter
from ldap3.utils.asn1 import decode_integer, decode_sequence, encode  # type: ignore[attr-defined]

from authmw.plugins.ldap.errors import LdapError, ServerError, entry_not_found
from authmw.plugins.ldap.settings import LdapSettings
from authmw.plugins.ldap.states import DS_389, OPENLDAP
from authmw.plugins.ldap.syntax import Address, is_effectively_empty

_WHO_AM_I = "1.3.6.1.4.1.4203.1.11.3"
_PASSWORD_POLICY = "1.3.6.1.4.1.42.2.27.8.5.1"
_NETSCAPE_EXPIRED = "2.16.840.1.113730.3.4.4"  # an older control, sent unrequested
# In a password policy response: the warning that this was a grace login, and the errors
# passwordExpired and changeAfterReset. Each is a field's tag and its value.
_MUST_CHANGE = {(0, 0x81), (1, 0), (1, 2)}
_AD_REASON = re.compile(r"\bdata ([0-9a-f]{3,4})\b")
# Servers reject a password with many codes, some only for locked or passwordless accounts. If
# those counted as outages, they would escape throttling and reveal which accounts exist.
_REFUSALS = (
    results.RESULT_CONSTRAINT_VIOLATION,
    results.RESULT_NO_SUCH_OBJECT,
    results.RESULT_INAPPROPRIATE_AUTHENTICATION,
    results.RESULT_INVALID_CREDENTIALS,
    results.RESULT_INSUFFICIENT_ACCESS_RIGHTS,
    results.RESULT_UNWILLING_TO_PERFORM,
)
_NEEDS_TLS = (results.RESULT_STRONGER_AUTH_REQUIRED, results.RESULT_CONFIDENTIALITY_REQUIRED)
_NOT_FOUND = (
    results.RESULT_NO_SUCH_OBJECT,
    results.RESULT_REFERRAL,
    results.RESULT_INVALID_DN_SYNTAX,
)


class Entry(NamedTuple):
    dn: str
    attributes: Mapping[str, Sequence[bytes]]  # by lower-case name

    def values(self, attribute: str) -> Sequence[bytes]:
        return self.attributes.get(attribute.lower(), ())

    def texts(self, attribute: str) -> list[str]:
        return [value.decode(errors="replace") for value in self.values(attribute)]

    @property
    def classes(self) -> set[str]:
        return {name.lower() for name in self.texts("objectClass")}


_NO_ROOT_DSE = Entry("", {})


class SearchResult(NamedTuple):
    entries: list[Entry]
    referrals: list[str]  # the URLs of branches that are on other servers, and were not searched


class BindResult(NamedTuple):
    succeeded: bool
    reason: str = ""  # Active Directory's code for a refusal, such as 52e
    password_expired: bool = False  # or must be changed, whether or not the bind succeeded


def is_filter(text: str) -> bool:
    try:
        root = parse_filter(text, None, False, False, None, False)  # type: ignore[no-untyped-call]
        encode(compile_filter(root.elements[0]))  # type: ignore[no-untyped-call]
    except Exception:  # ldap3 and its encoder raise many types
        return False
    return _is_sent_whole(root)


def _is_sent_whole(node: Any) -> bool:
    """Of several groups after a `!`, ldap3 silently sends only the first."""
    return (node.tag != NOT or len(node.elements) == 1) and all(map(_is_sent_whole, node.elements))


class _VerifiedTls(ldap3.Tls):
    """Verifies with `ssl`. ldap3's checks are off by default, and use removed `match_hostname`."""

    def __init__(self, context: ssl.SSLContext, host: str) -> None:
        super().__init__(validate=ssl.CERT_REQUIRED)
        self._context = context
        self._host = host
        self.tls_error = ""  # kept here because ldap3 flattens the error

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        try:
            connection.socket = self._context.wrap_socket(
                connection.socket, server_hostname=self._host
            )
        except ssl.SSLCertVerificationError as error:
            self.tls_error = error.verify_message.rstrip(".")
            raise


class Connection:
    """For one thread and one task. Every method raises LdapError unless the answer is complete."""

    def __init__(self, address: Address, settings: LdapSettings, context: ssl.SSLContext) -> None:
        self.address = address
        self._settings = settings
        self._needs_start_tls = settings.start_tls and not address.is_ldaps
        self._tls = _VerifiedTls(context, address.host)
        # ldap3 tries each of the host's IP addresses in turn, IPv6 first, with the whole timeout.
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
        with self._translating_errors():
            self._ldap.open(read_server_info=False)
            # Otherwise the first request after a TLS handshake waits for a delayed acknowledgement.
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
            raise ServerError("bind_password", "does not accept it for that bind_dn")
        if code != results.RESULT_SUCCESS:
            setting = "start_tls" if code in _NEEDS_TLS else "bind_dn"
            raise ServerError(setting, f"refused the service account: {result['description']}")

    def bind_as_user(self, dn: str, password: str) -> BindResult:
        """Try a password. Call `bind_as_service` before searching again."""
        if not dn or is_effectively_empty(password):
            return BindResult(False)
        controls = [(_PASSWORD_POLICY, False, None)] if self._may_have_password_policy() else None
        try:
            result = self._bind(dn, password, controls)
        except ServerError as error:
            # One account's bind may be slow on purpose. That must not mark the server as down.
            raise LdapError(error.setting, str(error)) from None
        expired = _says_expired(result.get("controls") or {})
        if result["result"] == results.RESULT_SUCCESS:
            if self._is_anonymous():
                return BindResult(False)
            return BindResult(True, password_expired=expired)
        if result["result"] not in _REFUSALS:
            setting = "start_tls" if result["result"] in _NEEDS_TLS else "url"
            raise LdapError(setting, f"could not check a password: {result['description']}")
        reason = _AD_REASON.search(result["message"] or "")
        return BindResult(False, reason[1] if reason else "", expired)

    def search(
        self, base: str, query: str, attributes: Sequence[str], setting: str, sample: bool = False
    ) -> SearchResult:
        """Return all that match below `base`, which `setting` gave. With `sample`, at most one."""
        tolerated = [results.RESULT_SIZE_LIMIT_EXCEEDED] if sample else []
        options = {"search_scope": ldap3.SUBTREE, "size_limit": int(sample)}
        return self._search(base, query, attributes, setting, tolerated, **options)

    def read(
        self, dn: str, attributes: Sequence[str], setting: str, query: str = "(objectClass=*)"
    ) -> Entry | None:
        """Return an entry, or None if this server does not show it or it does not match."""
        found = self._search(dn, query, attributes, setting, _NOT_FOUND, search_scope=ldap3.BASE)
        return found.entries[0] if found.entries else None

    @cached_property
    def products(self) -> set[str]:
        """OPENLDAP or DS_389, if the server says that it is one of them."""
        names = self._root_dse.classes | set(map(str.lower, self._root_dse.texts("vendorName")))
        return names & {OPENLDAP, DS_389}

    def withheld(self, dn: str, attributes: Sequence[str]) -> list[str]:
        """Of attributes that an entry came without, return those that it is not known to lack.

        To OpenLDAP and 389 Directory Server, a filter on an attribute that we may not search is
        undefined, and so is its negation. Other servers have no way to tell us.
        """

        def lacks(*names: str) -> bool:
            query = f"(&{''.join(f'(!({name}=*))' for name in names)})"
            return self.read(dn, (), "bind_dn", query) is not None

        if not attributes or not self.products or lacks(*attributes):
            return []
        return [name for name in attributes if not lacks(name)]

    def has_in_schema(self, dn: str, attribute: str) -> bool:
        """OpenLDAP looks the attribute of a comparison up before it checks any access."""
        with self._translating_errors():
            self._ldap.compare(dn, attribute, "0")
        return bool(self._ldap.result["result"] != results.RESULT_UNDEFINED_ATTRIBUTE_TYPE)

    @cached_property
    def _root_dse(self) -> Entry:
        """The server's description of itself."""
        try:
            entry = self.read("", ("objectClass", "vendorName", "supportedControl"), "url")
        except ServerError:
            raise
        except LdapError:
            entry = None
        return entry or _NO_ROOT_DSE

    def _may_have_password_policy(self) -> bool:
        """Older versions of lldap hang up on the control. OpenLDAP may know it and not list it."""
        if self._root_dse is _NO_ROOT_DSE or OPENLDAP in self.products:
            return True
        return _PASSWORD_POLICY in self._root_dse.texts("supportedControl")

    def _search(
        self,
        base: str,
        query: str,
        attributes: Sequence[str],
        setting: str,
        tolerated: Collection[int],
        **options: Any,
    ) -> SearchResult:
        with self._translating_errors():
            # An alias could bring in an entry from outside the base.
            self._ldap.search(
                base,
                query,
                attributes=list(attributes),
                dereference_aliases=ldap3.DEREF_NEVER,
                **options,
            )
        result = self._ldap.result
        if result["result"] in _NOT_FOUND and result["result"] not in tolerated:
            raise entry_not_found(base, setting)
        if result["result"] not in (results.RESULT_SUCCESS, *tolerated):
            raise _search_error(result, setting)
        replies = self._ldap.response
        return SearchResult(
            [_entry(one) for one in replies if one["type"] == "searchResEntry"],
            [url for one in replies if one["type"] == "searchResRef" for url in one["uri"]],
        )

    def _bind(self, dn: str, password: str, controls: Any = None) -> Any:
        self._ldap.authentication = ldap3.SIMPLE if dn else ldap3.ANONYMOUS
        # As bytes, or ldap3 would rewrite some passwords and raise for others.
        self._ldap.user, self._ldap.password = dn, password.encode()
        with self._translating_errors():
            self._ldap.bind(read_server_info=False, controls=controls)
        return self._ldap.result

    def _is_anonymous(self) -> bool:
        """Check the bind with "Who am I?" (RFC 4532). Not every server supports it."""
        with self._translating_errors():
            self._ldap.extended(_WHO_AM_I)
        result = self._ldap.result
        return result["result"] == results.RESULT_SUCCESS and not result.get("responseValue")

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # ldap3's decoder raises many types for data that is not LDAP
            if reason := self._tls.tls_error:
                setting = "url" if "mismatch" in reason else "ca_file"
                raise ServerError(setting, f"has an unacceptable certificate: {reason}") from None
            cause = self._ldap.last_error or type(error).__name__
            if isinstance(error, LDAPStartTLSError):
                raise ServerError("start_tls", f"did not start TLS: {cause}") from None
            raise ServerError("url", f"does not answer: {cause}") from None


def _search_error(result: Mapping[str, Any], setting: str) -> LdapError:
    if result["result"] in _NEEDS_TLS:
        setting = "start_tls"
    elif result["result"] in (results.RESULT_OPERATIONS_ERROR, *_REFUSALS):
        setting = "bind_dn"  # the first is Active Directory's answer to an anonymous search
    return LdapError(setting, f"did not finish a search: {result['description']}")


def _says_expired(controls: Mapping[str, Any]) -> bool:
    value = controls.get(_PASSWORD_POLICY, {}).get("value") or b""
    # Of a warning, only its kind matters: the tag with which it starts.
    readers = {0: lambda data, start, stop: data[start], 1: decode_integer}
    try:
        responses = decode_sequence(value, 0, len(value), readers)
        fields = {(tag, said) for *_, response in responses for _, _, tag, said in response}
    except Exception:  # ldap3's decoder raises many types
        raise LdapError("url", "sent a password policy response that authmw cannot read") from None
    return _NETSCAPE_EXPIRED in controls or not fields.isdisjoint(_MUST_CHANGE)


def _entry(response: Mapping[str, Any]) -> Entry:
    attributes = response["raw_attributes"].items()
    return Entry(response["dn"], {name.lower(): found for name, found in attributes if found})
