"""What a browser, or the provider, does at a site that uses the fake provider."""

import logging

BASE_URL = "http://localhost/wiki"
CALLBACK_URL = f"{BASE_URL}/auth/callback/oidc"


def begin(browser, method="oidc"):
    return browser.get(f"/wiki/auth/login/{method}", status=302).location


def sign_in(site, provider, status=303, method="oidc", **answer):
    browser = site.browser()
    browser.page = browser.get(provider.approve(begin(browser, method), **answer), status=status)
    assert (browser.who() is not None) == (status == 303)
    return browser


def send_logout(site, token, status=200):
    site.browser().post("/wiki/auth/backchannel/oidc", {"logout_token": token}, status=status)


def warnings_in(caplog):
    logged = [one.getMessage() for one in caplog.records if one.levelno >= logging.WARNING]
    return [message for message in logged if message.startswith("oidc")]


def init_result(site):
    return site.auth._services.chain.methods["oidc"].check()


def init_message(site, method="oidc"):
    return site.auth._services.chain.methods[method].init()
