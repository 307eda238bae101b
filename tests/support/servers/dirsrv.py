"""389 Directory Server in a temporary folder. FreeIPA is built on it."""

import getpass
import re
import shutil
from pathlib import Path

import ldap3
import pytest
from ldap3.utils.hashed import hashed

from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.servers.slapd import (
    EXAMPLE_OID,
    GROUPS,
    PEOPLE,
    SERVICE,
    SERVICE_PASSWORD,
    SUFFIX,
    Editing,
)
from tests.support.site import PASSWORD

_TEMPLATE = Path("/usr/share/dirsrv/data/template-dse.ldif")
_ROOT, _ROOT_PASSWORD = "cn=Directory Manager", "for these tests alone"
_OWN_SETTINGS = f"""\
nsslapd-listenhost: {LOOPBACK}
nsslapd-threadnumber: 4
passwordStorageScheme: SSHA
"""
# As much of FreeIPA's schema as authmw meets.
_TEXT, _TIME = "1.3.6.1.4.1.1466.115.121.1.15", "1.3.6.1.4.1.1466.115.121.1.24"
_FREEIPA_SCHEMA = f"""\
dn: cn=schema
attributeTypes: ( {EXAMPLE_OID}.1.1 NAME 'ipaUniqueID' SYNTAX {_TEXT} )
attributeTypes: ( {EXAMPLE_OID}.1.2 NAME 'krbPrincipalExpiration' SYNTAX {_TIME} )
attributeTypes: ( {EXAMPLE_OID}.1.3 NAME 'krbPasswordExpiration' SYNTAX {_TIME} )
objectClasses: ( {EXAMPLE_OID}.2.1 NAME 'ipaObject' AUXILIARY
  MAY ( ipaUniqueID $ krbPrincipalExpiration $ krbPasswordExpiration ) )
objectClasses: ( {EXAMPLE_OID}.2.2 NAME 'ipaOverrideTarget' AUXILIARY )
"""


def readable(attributes, by="all"):
    """Return an access rule. "all" are those who have bound, and "anyone" includes the rest."""
    rule = f'allow (read, search) userdn="ldap:///{by}";'
    return f'(targetattr="{"||".join(attributes.split())}")(version 3.0; acl "{by}"; {rule})'


class Dirsrv(Server, Editing):
    def __init__(self, program, folder):
        port = free_port()
        values = {
            "instance_name": folder.name,
            "schema_dir": folder / "schema",
            "db_dir": folder / "db",
            "db_home_dir": folder / "db",
            "db_lib": "bdb",
            "fqdn": "localhost",
            "ds_port": port,
            "ds_user": getpass.getuser(),
            "ds_suffix": SUFFIX,
            "rootdn": _ROOT,
            "ds_passwd": hashed(ldap3.HASHED_SALTED_SHA, _ROOT_PASSWORD).replace("ssha", "SSHA"),
            "ldapi_enabled": "off",
            "ldapi_autobind": "off",
        }
        # Every other placeholder is a folder.
        text = re.sub(
            r"%(\w+)%", lambda key: str(values.get(key[1], folder)), _TEMPLATE.read_text()
        )
        text = text.replace("nsslapd-port:", _OWN_SETTINGS + "nsslapd-port:", 1)
        text = re.sub(r"(dn: cn=MemberOf Plugin,.*?pluginenabled: )off", r"\1on", text, flags=re.S)
        (folder / "dse.ldif").write_text(text)
        (folder / "db").mkdir()
        shutil.copytree("/etc/dirsrv/schema", folder / "schema")
        (folder / "schema/60freeipa.ldif").write_text(_FREEIPA_SCHEMA)
        shutil.copy("/etc/dirsrv/config/slapd-collations.conf", folder)
        shutil.copy("/etc/dirsrv/config/certmap.conf", folder)
        super().__init__([program, "-D", folder, "-i", folder / "pid", "-d", "0"], port=port)

    @property
    def url(self):
        return f"ldap://{LOOPBACK}:{self.port}"

    def settings(self, **more):
        """Return the method's settings for this server."""
        own = {"url": self.url, "base_dn": PEOPLE, "bind_dn": SERVICE, "id_attribute": "nsUniqueId"}
        return {**own, "bind_password": SERVICE_PASSWORD, **more}

    def add_person(self, uid, dn=None, classes=(), **more):
        attributes = {"uid": uid, "cn": uid, "sn": "Tester", "userPassword": PASSWORD, **more}
        return self.add(dn or f"uid={uid},{PEOPLE}", "inetOrgPerson", *classes, **attributes)

    def add_group(self, dn, *members):
        return self.add(dn, "groupOfNames", member=list(members))

    def _connect(self, **options):
        server = ldap3.Server(self.url, get_info=ldap3.NONE, connect_timeout=10)
        return ldap3.Connection(server, _ROOT, _ROOT_PASSWORD, **options)


@pytest.fixture(scope="module")
def dirsrv_server(missing, tmp_path_factory):
    program = shutil.which("ns-slapd") or shutil.which("ns-slapd", path="/usr/sbin")
    if not program:
        missing("389 Directory Server")
    with Dirsrv(program, tmp_path_factory.mktemp("dirsrv")) as server:
        backend = "cn=main,cn=ldbm database,cn=plugins,cn=config"
        server.add(backend, "extensibleObject", "nsBackendInstance", **{"nsslapd-suffix": SUFFIX})
        mapping = {"cn": SUFFIX, "nsslapd-state": "backend", "nsslapd-backend": "main"}
        name = SUFFIX.replace("=", r"\=").replace(",", r"\,")
        server.add(
            f"cn={name},cn=mapping tree,cn=config", "extensibleObject", "nsMappingTree", **mapping
        )
        yield server


@pytest.fixture
def dirsrv(dirsrv_server):
    """The module's server, with no password policy and empty branches for people and groups."""
    server = dirsrv_server
    server.change("cn=config", passwordLockout="off", passwordMustChange="off", passwordExp="off")
    server.add(SUFFIX, "domain", aci=readable("*"))
    server.add(SERVICE, "person", sn="Service", userPassword=SERVICE_PASSWORD)
    server.add(PEOPLE, "organizationalUnit")
    server.add(GROUPS, "organizationalUnit")
    yield server
    with server.admin() as admin:
        admin.search(SUFFIX, "(objectClass=*)")
        for dn in sorted((one["dn"] for one in admin.response), key=len, reverse=True):
            admin.delete(dn)
