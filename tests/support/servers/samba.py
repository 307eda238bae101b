"""A Samba domain controller in a temporary folder: Active Directory's LDAP, and nothing else."""

import os
import shutil
import socket
import ssl
import subprocess
from pathlib import Path

import ldap3
import pytest

from tests.support.servers.process import Server
from tests.support.servers.slapd import Editing, certify
from tests.support.site import PASSWORD

DOMAIN = "DC=corp,DC=test"
PEOPLE = f"OU=People,{DOMAIN}"
GROUPS = f"OU=Groups,{DOMAIN}"
SERVICE_PASSWORD = "the service account's own word"
ENABLED, DISABLED = 0x200, 0x202

_ADMIN_PASSWORD = "For these tests alone: 1"
_PORTS = (389, 636, 3268, 3269)
_CONFIG = """\
[global]
netbios name = DC
realm = CORP.TEST
workgroup = CORP
server role = active directory domain controller
server services = ldap
interfaces = {address}/8
bind interfaces only = yes
private dir = {folder}
lock directory = {folder}
state directory = {folder}
cache directory = {folder}
binddns dir = {folder}/dns
pid directory = {folder}
ncalrpc dir = {folder}/rpc
log file = {folder}/log
xattr_tdb:file = {folder}/xattr.tdb
vfs objects = dfs_samba4 acl_xattr xattr_tdb
tls cafile = {files.authority}
tls certfile = {files.certificate}
tls keyfile = {files.key}
[sysvol]
path = {folder}/sysvol
[netlogon]
path = {folder}/sysvol/corp.test/scripts
"""


def _spare_address():
    """Samba's ports are fixed, so find a loopback IP address that has them free, if any has."""
    for number in range(1, 20):
        address = f"127.38.{os.getpid() % 250}.{number}"
        try:
            for port in _PORTS:
                socket.create_server((address, port)).close()
        except OSError:
            continue
        return address
    return None


class Samba(Server, Editing):
    def __init__(self, program, folder, address):
        self.address, self.certificates = address, certify(folder, address)
        config = folder / "smb.conf"
        config.write_text(_CONFIG.format(address=address, folder=folder, files=self.certificates))
        provision = ["samba-tool", "domain", "provision", "-s", config, "--server-role=dc"]
        provision += ["--realm=CORP.TEST", "--domain=CORP", f"--host-ip={address}"]
        done = subprocess.run(
            [*provision, f"--adminpass={_ADMIN_PASSWORD}"], capture_output=True, timeout=180
        )
        assert done.returncode == 0, done.stderr.decode()[-4000:]
        super().__init__([program, "-s", config, "-i", "-M", "single"], ready=self._answers)

    @property
    def url(self):
        return f"ldaps://{self.address}"

    def settings(self, **more):
        """Return the method's settings for this server."""
        return {
            "url": self.url,
            "ca_file": self.certificates.authority,
            "base_dn": DOMAIN,
            "bind_dn": "authmw@corp.test",
            "bind_password": SERVICE_PASSWORD,
            "uid_attribute": "sAMAccountName",
            "id_attribute": "objectGUID",
            "domains": "CORP corp.test",
            **more,
        }

    def add_person(self, name, dn=None, password=PASSWORD, kind="user", **more):
        quoted = f'"{password}"'.encode("utf-16-le")
        attributes = {"sAMAccountName": name, "unicodePwd": quoted, "userAccountControl": ENABLED}
        return self.add(dn or f"CN={name},{PEOPLE}", kind, **{**attributes, **more})

    def add_group(self, dn, *members):
        return self.add(dn, "group", member=list(members))

    def _answers(self):
        socket.create_connection((self.address, 636), timeout=1).close()
        return True

    def _connect(self, **options):
        tls = _Trusting(self.certificates.authority, self.address)
        server = ldap3.Server(self.url, get_info=ldap3.NONE, tls=tls, connect_timeout=30)
        return ldap3.Connection(server, "Administrator@corp.test", _ADMIN_PASSWORD, **options)


class _Trusting(ldap3.Tls):
    """ldap3's own check of an IP address warns or fails, depending on the Python."""

    def __init__(self, authority, address):
        super().__init__()
        self._context, self._address = ssl.create_default_context(cafile=authority), address

    def wrap_socket(self, connection, do_handshake=False):
        plain = connection.socket
        connection.socket = self._context.wrap_socket(plain, server_hostname=self._address)


@pytest.fixture(scope="module")
def samba(missing, tmp_path_factory):
    """One domain for a whole module, in which each test adds people of its own."""
    program = shutil.which("samba") or shutil.which("samba", path="/usr/sbin")
    can_provision = shutil.which("samba-tool") and Path("/usr/share/samba/setup").is_dir()
    if not (program and can_provision and shutil.which("openssl")):
        missing("Samba or openssl")
    address = _spare_address() if os.geteuid() == 0 else None
    if address is None:
        missing("root, or a loopback address with Samba's ports free,")
    with Samba(program, tmp_path_factory.mktemp("dc"), address) as server:
        server.change(DOMAIN, pwdProperties=0, lockoutThreshold=5)  # no complexity rule
        server.add(PEOPLE, "organizationalUnit")
        server.add(GROUPS, "organizationalUnit")
        server.add_person("authmw", f"CN=authmw,CN=Users,{DOMAIN}", SERVICE_PASSWORD)
        yield server
