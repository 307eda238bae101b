"""OpenLDAP in a temporary folder, with a few people and groups in it."""

import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import ldap3
import pytest

from tests.support.servers.process import LOOPBACK, Server, free_port, is_listening
from tests.support.site import PASSWORD

SUFFIX = "dc=example,dc=org"
PEOPLE = f"ou=people,{SUFFIX}"
GROUPS = f"ou=groups,{SUFFIX}"
SERVICE = f"cn=authmw,{SUFFIX}"
SERVICE_PASSWORD = "the service account's own word"
MIRA = f"uid=mira,{PEOPLE}"
STAFF = f"cn=staff,{GROUPS}"
UNCERTIFIED = "127.0.0.2"  # the server listens here too, but its certificate does not say so

_ROOT, _ROOT_PASSWORD = f"cn=root,{SUFFIX}", "for these tests alone"
# Other directories' attributes and object classes, so that slapd can imitate them.
_BORROWED_ATTRIBUTES = """
    nsAccountLock krbPrincipalExpiration krbPasswordExpiration sAMAccountName ak-active
    accountStatus msDS-UserAccountDisabled ds-pwp-account-disabled ds-pwp-account-expiration-time
    loginDisabled loginExpirationTime
"""
_BORROWED_CLASSES = ("ipaObject", "ipaOverrideTarget")
EXAMPLE_OID = "1.3.6.1.4.1.32473"  # set aside by RFC 5612
_RELAX_RULES = ("1.3.6.1.4.1.4203.666.5.12", True, None)
_CONFIG = """\
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
include /etc/ldap/schema/nis.schema
{schema}
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload memberof
moduleload ppolicy
moduleload retcode
{tls}
allow bind_anon_dn
{root_dse}
database mdb
suffix {suffix}
rootdn {root}
rootpw "{root_password}"
directory {folder}
dbnosync
{more}
access to attrs=userPassword by anonymous auth
access to * by users read
overlay memberof
overlay ppolicy
"""


class Certificates(NamedTuple):
    authority: Path
    certificate: Path
    key: Path


def certify(folder, address):
    """Make an authority, and have it certify a server at one IP address."""
    made = Certificates(folder / "ca.pem", folder / "server.pem", folder / "server.key")

    def new(*options):
        command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
        subprocess.run(
            [*command, *options], cwd=folder, check=True, capture_output=True, timeout=60
        )

    new(
        *("-subj", "/CN=Test authority", "-keyout", "ca.key", "-out", made.authority),
        *("-addext", "keyUsage=critical,keyCertSign"),
    )
    new(
        *("-subj", "/CN=Test directory", "-keyout", made.key, "-out", made.certificate),
        *("-CA", made.authority, "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"),
        *("-addext", f"subjectAltName=IP:{address}"),
    )
    return made


class Editing:
    """What an administrator does. A subclass supplies `_connect`."""

    @contextmanager
    def admin(self):
        connection = self._connect(auto_referrals=False, raise_exceptions=True, check_names=False)
        try:
            connection.bind()
            yield connection
        finally:
            connection.unbind()

    def add(self, dn, *classes, **attributes):
        with self.admin() as admin:
            admin.add(dn, list(classes), attributes)
        return dn

    def change(self, dn, **attributes):
        """Replace attributes. An empty list removes one."""
        changes = {key: [(ldap3.MODIFY_REPLACE, value)] for key, value in attributes.items()}
        with self.admin() as admin:
            admin.modify(dn, changes)

    def rename(self, dn, first_part, below=None):
        with self.admin() as admin:
            admin.modify_dn(dn, first_part, new_superior=below)

    def delete(self, dn):
        with self.admin() as admin:
            admin.delete(dn)


class Slapd(Server, Editing):
    def __init__(self, program, folder, certificates):
        self.folder, self.certificates, self.tls_port = folder, certificates, free_port()
        port = free_port()
        while port == self.tls_port:
            port = free_port()
        listeners = [
            f"{scheme}://{host}:{number}"
            for host in (LOOPBACK, UNCERTIFIED)
            for scheme, number in (("ldap", port), ("ldaps", self.tls_port))
        ]
        super().__init__(
            [program, "-d", "stats", "-f", folder / "slapd.conf", "-h", " ".join(listeners)],
            port=port,
            ready=lambda: is_listening(port) and is_listening(self.tls_port),
        )
        self._write_config("", tls=True)

    @property
    def url(self):
        return f"ldap://{LOOPBACK}:{self.port}"

    @property
    def ldaps_url(self):
        return f"ldaps://{LOOPBACK}:{self.tls_port}"

    def settings(self, **more):
        """Return the method's settings for this server."""
        own = {"url": self.url, "base_dn": PEOPLE, "bind_dn": SERVICE}
        return {**own, "bind_password": SERVICE_PASSWORD, **more}

    def reconfigure(self, *lines, tls=True, root_dse="", without=""):
        """Restart with these lines in the database's section, ahead of its access rules.

        `root_dse` ends an access rule for that entry, and `without` is an overlay to leave out.
        """
        self._write_config("\n".join(lines), tls, root_dse, without)
        self.restart()

    def binds(self, dn):
        """Return how often someone has tried to bind as `dn`."""
        return self.log.count(f'BIND dn="{dn}" method=')

    def rechecks(self):
        return len(re.findall(r'SRCH .* filter="\(&\(entryUUID=', self.log))

    def add_person(self, uid, dn=None, classes=(), **more):
        attributes = {"uid": uid, "cn": uid, "sn": "Tester", "userPassword": PASSWORD, **more}
        dn = dn or f"uid={uid},{PEOPLE}"
        return self.add(dn, "inetOrgPerson", "extensibleObject", *classes, **attributes)

    def add_group(self, dn, *members):
        return self.add(dn, "groupOfNames", member=list(members))

    def add_branch(self, dn):
        return self.add(dn, "organizationalUnit")

    def add_policy(self, name, **rules):
        """Add a password policy, for a person's `pwdPolicySubentry`."""
        dn = f"cn={name},{SUFFIX}"
        return self.add(dn, "device", "pwdPolicy", pwdAttribute="userPassword", **rules)

    def force(self, dn, **attributes):
        """Replace attributes that only the server writes, such as `pwdChangedTime`."""
        changes = {key: [(ldap3.MODIFY_REPLACE, value)] for key, value in attributes.items()}
        with self.admin() as admin:
            admin.modify(dn, changes, controls=[_RELAX_RULES])

    def _connect(self, **options):
        server = ldap3.Server(self.url, get_info=ldap3.NONE, connect_timeout=10)
        return ldap3.Connection(server, _ROOT, _ROOT_PASSWORD, **options)

    def _write_config(self, more, tls, root_dse="", without=""):
        schema = [
            f"attributetype ( {EXAMPLE_OID}.1.{number} NAME '{name}' SUP name )"
            for number, name in enumerate(_BORROWED_ATTRIBUTES.split())
        ] + [
            f"objectclass ( {EXAMPLE_OID}.2.{number} NAME '{name}' AUXILIARY )"
            for number, name in enumerate(_BORROWED_CLASSES)
        ]
        files = self.certificates
        keys = f"TLSCertificateFile {files.certificate}\nTLSCertificateKeyFile {files.key}"
        names = {"suffix": SUFFIX, "root": _ROOT, "root_password": _ROOT_PASSWORD}
        names["schema"] = "\n".join(schema)
        rules = (root_dse, "by * read") if root_dse else ()
        names["root_dse"] = "\n".join(f'access to dn.base="" {rule}' for rule in rules)
        text = _CONFIG.format(tls=keys if tls else "", folder=self.folder, more=more, **names)
        text = re.sub(rf"(?m)^(moduleload|overlay) {without}\n", "", text)
        (self.folder / "slapd.conf").write_text(text)


@pytest.fixture(scope="session")
def make_slapd(missing, tmp_path_factory):
    """Make servers, not yet started, that hold the same entries under the same ids."""
    program = shutil.which("slapd") or shutil.which("slapd", path="/usr/sbin")
    if not program or not shutil.which("openssl"):
        missing("slapd or openssl")
    first = tmp_path_factory.mktemp("slapd")
    certificates = certify(first, LOOPBACK)
    with Slapd(program, first, certificates) as server:
        server.add(SUFFIX, "domain")
        server.add(SERVICE, "person", sn="Service", userPassword=SERVICE_PASSWORD)
        server.add_branch(PEOPLE)
        server.add_branch(GROUPS)
        server.add_person("mira", mail="mira@example.test")
        server.add_group(STAFF, MIRA, server.add_person("noor"))

    def make():
        folder = tmp_path_factory.mktemp("slapd")
        shutil.copy(first / "data.mdb", folder)
        return Slapd(program, folder, certificates)

    return make


@pytest.fixture
def slapd(make_slapd):
    """A server of the test's own, to change, stop or hang. mira and noor are in staff."""
    with make_slapd() as server:
        yield server
