"""The npm package oidc-provider, as `.ci/run` installs it."""

import re
import shutil
from pathlib import Path
from urllib.parse import urljoin

import requests

from tests.support.servers.process import Server, free_port

CLIENT_SECRET = "a secret: with +, % and / in it"

_PACKAGE = Path(__file__).parents[3] / ".venv/node/node_modules/oidc-provider"
_SCRIPT = Path(__file__).with_name("real_provider.mjs")


def oidc_provider(missing, site_url):
    """Return a Server, not yet started, that knows the site as its client "wiki"."""
    node = shutil.which("node") or missing("Node.js")
    if not _PACKAGE.is_dir():
        missing("The npm package oidc-provider")
    port = free_port()
    return Server([node, _SCRIPT, _PACKAGE, port, site_url, CLIENT_SECRET], port=port)


def settings_for(provider, **more):
    return {
        "issuer": provider.url,
        "client_id": "wiki",
        "client_secret": CLIENT_SECRET,
        "scopes": "profile email groups",
        "allowed_domains": "example.org",
        **more,
    }


def fill_in_forms(provider, url, login="mira"):
    """Sign in and consent without a browser. Return where the provider then redirects to."""

    def fill_in(url, page):
        prompt = re.search(r'name="prompt" value="(\w+)"', page)[1]
        return url, {"prompt": prompt, "login": login, "password": "any"}

    return follow(provider, url, fill_in)


def follow(provider, url, fill_in):
    """Go through a provider's pages. `fill_in(url, page)` gives each form's target and fields."""
    with requests.Session() as session:
        session.trust_env, form = False, None
        for _ in range(12):
            if not url.startswith(f"{provider.url}/"):
                return url
            verb = "POST" if form else "GET"
            answer = session.request(verb, url, data=form, allow_redirects=False, timeout=20)
            answer.raise_for_status()
            if answer.is_redirect:
                url, form = urljoin(url, answer.headers["Location"]), None
            else:
                url, form = fill_in(url, answer.text)
    raise AssertionError("The provider never sent the browser back.")
