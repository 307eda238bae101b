import pytest

from authmw import ConfigError
from authmw.app import discovery
from authmw.core.mail.smtp import Smtp
from authmw.core.mail.smtp_settings import SmtpSettings
from tests.support.actions import AUTH
from tests.support.site import PASSWORD, SAME_ORIGIN

HOST, SECRET = "mail.example.test", "the mail server's password"
ROUTES = {
    "reset": {"/reset", "/account/email", "/account/email/confirm"},
    "registration": {"/register", "/account/email", "/account/email/confirm"},
    "totp": {"/account/totp", "/account/totp/new"},
    "passkeys": {"/account/passkeys", "/account/passkeys/new"},
    "tokens": {"/account/tokens"},
}


def smtp(**settings):
    return {"mailer": None, "smtp": {"host": HOST, **settings}}


async def coroutine(message):
    pass


@pytest.mark.parametrize(
    ("settings", "start"),
    [
        ({"features": "rest"}, "features: there is no feature 'rest'. Did you mean 'reset'"),
        ({"features": "topt", "require_mfa": "staff"}, "features: there is no feature 'topt'"),
        ({"features": "reset", "require_mfa": "staff"}, "features: require_mfa needs totp or"),
        ({"features": "reset", "base_url": None}, "base_url: required by reset"),
        ({"features": "registration", "base_url": None}, "base_url: required by registration"),
        ({"base_url": "example.test"}, "base_url: expected a URL"),
        ({"base_url": "http://example.test"}, "base_url: browsers create passkeys (WebAuthn) only"),
        ({"base_url": "https://192.0.2.1"}, "base_url: browsers create passkeys (WebAuthn) only"),
        ({"mailer": None}, "smtp.host: required by reset and registration"),
        ({"mailer": "nowhere:send"}, "mailer: it cannot be imported: No module named"),
        ({"mailer": coroutine}, "mailer: expected an ordinary function"),
        ({"features": "", "base_url": None}, "mail_from: required"),
        ({"mail_from": "The wiki"}, "mail_from: expected an e-mail address"),
        ({"mail_from": "zoë@example.test"}, "mail_from: expected an e-mail address"),
        ({"mail_from": "a@example.test, b@example.test"}, "mail_from: expected an e-mail address"),
        ({"mail_from": "a@example.test\nBcc: b@example.test"}, "mail_from: expected one line"),
        (
            {"features": "reset", "base_url": "http://[::1]"},
            "mail_from: expected an e-mail address",
        ),
        (smtp(host=f"{HOST}:587"), "smtp.host: expected only a host name"),
        (smtp(port=65536), "smtp.port: expected a number from 1"),
        (smtp(security="ssl"), "smtp.security: expected one of starttls, tls, none"),
        (smtp(timeout=0), "smtp.timeout: expected a duration above zero"),
        (smtp(username="wiki"), "smtp.username: give both"),
        (smtp(username="wiki", password_file="/no/such"), "smtp.password: smtp.password_file"),
        (smtp(password=SECRET), "smtp.username: give both"),
        (smtp(username="wiki", password=f"{SECRET}é"), "smtp.password: Python's SMTP client"),
        (smtp(username="wiki", password=SECRET, security="none"), "smtp.security: none would"),
        (smtp(ca_file="/no/such.pem"), "smtp.ca_file: cannot read /no/such.pem: No such file"),
        (smtp(ca_file=__file__), f"smtp.ca_file: cannot read {__file__}: it holds no PEM"),
        (smtp(pasword=SECRET), "smtp.pasword: no such setting. Did you mean 'smtp.password'?"),
        ({"registration.allowed_domains": ""}, "registration.allowed_domains: expected domains"),
        ({"registration.allowed_domains": "@a.test"}, "registration.allowed_domains: expected"),
        ({"registration.allowed_domains": "*.a.test"}, "registration.allowed_domains: expected"),
        ({"registration.approval": "maybe"}, "registration.approval: expected true or false"),
        ({"registration.aproval": "true"}, "registration.aproval: no such setting"),
        ({"tokens.max_lifetime": 0}, "tokens.max_lifetime: expected a duration above zero"),
    ],
)
def test_a_bad_setting_stops_the_start_and_is_named_once(make_site, settings, start):
    with pytest.raises(ConfigError) as raised:
        make_site(settings)
    [problem] = raised.value.problems
    assert problem.startswith(start)
    assert SECRET not in problem


def test_an_unknown_feature_hides_no_other_problem(make_site):
    with pytest.raises(ConfigError) as raised:
        make_site(features="topt", base_url=None)
    assert [one.partition(":")[0] for one in raised.value.problems] == ["features", "mail_from"]


def test_a_missing_extra_is_named(make_site, monkeypatch):
    monkeypatch.setattr(discovery, "find_spec", lambda name: name != "segno")
    with pytest.raises(ConfigError, match=r"pip install 'authmw\[totp\]'"):
        make_site()


@pytest.mark.parametrize(
    ("given", "security", "port"),
    [
        ({}, "starttls", 587),
        ({"port": 25}, "starttls", 25),
        ({"port": 465}, "tls", 465),
        ({"security": "tls"}, "tls", 465),
        ({"security": "none"}, "none", 25),
    ],
)
def test_mail_is_encrypted_unless_the_settings_say_none(given, security, port):
    mailer = Smtp(SmtpSettings(host=HOST, **given))
    assert (mailer._security, mailer._port) == (security, port)


def test_the_smtp_password_may_come_from_the_environment_and_is_never_shown(make_site, monkeypatch):
    monkeypatch.setenv("AUTHMW_SMTP_PASSWORD", SECRET)
    settings = make_site(smtp(username="wiki")).auth._services.feature_settings
    assert settings["smtp"].password == SECRET
    assert SECRET not in repr(settings)


@pytest.mark.parametrize("feature", [None, *ROUTES])
def test_a_feature_that_is_off_has_no_routes(make_site, feature):
    site = make_site(features=feature)
    site.users.add("mira", PASSWORD)
    browser, own = site.signed_in(), ROUTES.get(feature, set())
    linking = site.browser().get(f"{AUTH}/login").text + browser.get(f"{AUTH}/account").text
    for route in set().union(*ROUTES.values()):
        assert (browser.get(AUTH + route, status="*").status_int != 404) == (route in own), route
        if route not in own:
            browser.post(AUTH + route, headers=SAME_ORIGIN, status=404)
            assert AUTH + route not in linking
