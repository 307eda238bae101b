import subprocess
import sys

import pytest

from tests.plugins.ldap.helpers import ROOT, attempt
from tests.support.servers.process import LOOPBACK
from tests.support.servers.slapd import SERVICE, UNCERTIFIED, certify


@pytest.fixture(params=["ldaps", "start_tls"])
def encrypted(request, slapd):
    url = slapd.ldaps_url if request.param == "ldaps" else slapd.url
    return {"url": url, "start_tls": True, "ca_file": slapd.certificates.authority}


def test_a_server_that_insists_on_tls_gets_it(ldap_site, slapd, encrypted):
    slapd.reconfigure("security ssf=128")
    assert (attempt(ldap_site(**encrypted)), attempt(ldap_site())) == (200, 503)


def test_an_untrusted_certificate_gets_no_password(ldap_site, slapd, encrypted, tmp_path, caplog):
    for authority in (None, certify(tmp_path, LOOPBACK).authority):
        caplog.clear()
        assert attempt(ldap_site(**{**encrypted, "ca_file": authority})) == 503
        assert "ldap.ca_file: " in caplog.text
    assert slapd.binds(SERVICE) == 0


def test_a_certificate_for_another_host_gets_no_password(ldap_site, slapd, encrypted, caplog):
    encrypted["url"] = encrypted["url"].replace(LOOPBACK, UNCERTIFIED)
    assert attempt(ldap_site(**encrypted)) == 503
    assert f"ldap.url: {encrypted['url']} has an unacceptable certificate" in caplog.text
    assert slapd.binds(SERVICE) == 0


def test_ldaps_on_the_plain_port_is_explained(ldap_site, slapd, caplog):
    assert attempt(ldap_site(url=f"ldaps://{LOOPBACK}:{slapd.port}")) == 503
    assert "does not answer: socket ssl wrapping error" in caplog.text


def test_a_server_without_start_tls_gets_no_password(ldap_site, slapd, caplog):
    slapd.reconfigure(tls=False)
    assert attempt(ldap_site(start_tls=True)) == 503
    assert "ldap.start_tls: " in caplog.text
    assert slapd.binds(SERVICE) == 0


def test_tls_works_when_gevent_patches_after_a_fork(slapd, tmp_path):
    """That is the order under `gunicorn -k gevent --preload`."""
    settings = slapd.settings(url=slapd.ldaps_url, ca_file=str(slapd.certificates.authority))
    program = f"""
import os, authmw
site = authmw.AuthMiddleware(
    None, database_url="sqlite:///{tmp_path}/auth.db", method="ldap", ldap={settings!r}
)
if os.fork() == 0:
    import gevent.monkey
    gevent.monkey.patch_all()
    from tests.support.site import Browser
    print(Browser(site).sign_in_json(status="*").status_code, flush=True)
    os._exit(0)
os.wait()
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, timeout=60
    )
    assert done.stdout == "200\n", done.stderr
