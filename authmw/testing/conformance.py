"""The conformance test suite that a sign-in plugin's own tests inherit."""

import secrets
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from typing import Any
from unittest import SkipTest
from urllib.parse import parse_qsl, urlencode, urlsplit

from authmw.base.errors import ConfigError
from authmw.core.accounts.users import Users
from authmw.core.throttling.throttle import ACCOUNT_AND_ADDRESS
from authmw.testing.trial import Browser, Trial, trial

_PARALLEL = 4


class PluginConformance:
    """Subclass it under a name that pytest collects, or together with `unittest.TestCase`.

    Each test builds its own site. A test is skipped if the subclass lacks something that it needs.
    """

    settings: Mapping[str, Any]
    """The middleware's settings. The first `method` is the one under test."""

    username: str
    """A user who can sign in with the method."""

    password: str = ""
    """That user's password, if the method takes passwords."""

    environ: Mapping[str, str] = {}
    """The environ keys that the server adds to that user's requests, if `autologin` uses them."""

    bad_settings: Mapping[str, Any] = {}
    """Invalid overrides of `settings`. The error from `init` or start-up must name one of them."""

    lag: timedelta = timedelta(0)
    """How long the method may take to notice a change at its source."""

    def add_accounts(self, users: Users) -> None:
        """Create accounts in the new site, if the method works with local ones."""

    def at_provider(self, url: str) -> str:
        """Sign in at the provider's `url`, and return the callback's URL that it redirects to."""
        raise NotImplementedError("A method that signs in by redirect needs at_provider().")

    def remove_user(self, users: Users) -> None:
        """Take away the access of `username`, at the method's source."""
        raise SkipTest("remove_user() is not defined")

    def outage(self) -> AbstractContextManager[object]:
        """Make the method's source unreachable for a `with` block."""
        raise SkipTest("outage() is not defined")

    def test_init_accepts_good_settings(self) -> None:
        with self._site() as site:
            message = site.method.init()
            _expect(not message, f"init reports a problem: {message}")

    def test_bad_settings_are_named(self) -> None:
        _needs(self.bad_settings, "bad_settings is empty")
        try:
            with trial({**self.settings, **self.bad_settings}) as site:
                message = site.method.init()
        except ConfigError as error:
            message = str(error)
        named = any(key in message for key in self.bad_settings)
        _expect(named, f"init should name {', '.join(self.bad_settings)}, but says: {message!r}")

    def test_a_guest_stays_a_guest(self) -> None:
        with self._site() as site:
            self._signed_in(site)
            _expect(not Browser(site).user(), "a visitor with no proof was signed in")

    def test_the_user_keeps_one_account_and_the_session(self) -> None:
        with self._site() as site:
            first, second = self._signed_in(site), self._signed_in(site)
            cookies = dict(first.cookies)
            site.clock.skipped += self.lag.total_seconds()
            user = first.user()
            _expect(user and first.cookies == cookies, "validate_session ended a valid session")
            _expect(user == second.user(), "two sign-ins gave different user rows")
            self._check_api_token(site, _name_of(first))

    def test_parallel_sign_ins_all_succeed(self) -> None:
        with self._site() as site, ThreadPoolExecutor(_PARALLEL) as pool:
            browsers = list(pool.map(self._signed_in, [site] * _PARALLEL))
            ids = {(browser.user() or {}).get("user_id") for browser in browsers}
            _expect(len(ids) == 1, "parallel sign-ins gave different accounts")

    def test_signing_out_ends_the_session(self) -> None:
        with self._site() as site:
            thief, browser = Browser(site), self._signed_in(site)
            thief.cookies = dict(browser.cookies)
            browser.visit("/logout", {})
            _expect(not thief.user(), "the cookie still works after signing out")

    def test_a_local_namesake_is_not_taken_over(self) -> None:
        with self._site() as site:
            name = _name_of(self._signed_in(site))
        with trial(self.settings) as site:
            admin = site.middleware.users.add(name, secrets.token_urlsafe(), admin=True)
            browser = Browser(site)
            self._sign_in(site, browser)
            taken = (browser.user() or {}).get("user_id") == admin.user_id
            _expect(not taken, "the user got a local administrator's account; return a profile")

    def test_wrong_credentials_are_refused(self) -> None:
        name, password = self.username, self.password
        patterns = ("*", f"{name[:-1]}*", f"{name[:-1]}%", f"{name})(uid=*", f"{name}' --")
        names = ("no-such-user", "nöbödy", f"../{name}", f"{name}:", "{0}%s", *patterns)
        passwords = (f"x{password}", f" {password}", password[:1], "*", "' OR ''='", "ж" * 1000)
        guesses = [(one, password) for one in names] + [(name, one) for one in passwords]
        with self._site(with_password=True) as site:
            for username, guess in guesses:
                sent = {"username": username, "password": guess}
                status = Browser(site).visit("/login", sent).status_code
                what = "a wrong password" if username == name else f"the name {username!r}"
                _expect(status == 401, f"{what} got {status}, not 401")

    def test_another_spelling_makes_no_second_account(self) -> None:
        with self._site(with_password=True) as site:
            user, browser = self._signed_in(site).user(), Browser(site)
            sent = {"username": self.username.swapcase(), "password": self.password}
            browser.visit("/login", sent)
            _expect(browser.user() in (user, None), "the name in another case got another account")

    def test_the_password_is_neither_logged_nor_stored(self) -> None:
        with self._site(with_password=True) as site:
            for username in (self.username, "no-such-user"):
                Browser(site).visit("/login", {"username": username, "password": self.password})
            _expect(self.password not in "\n".join(site.log.lines), "the password was logged")
            _expect(self.password.encode() not in site.stored_bytes(), "the password was stored")

    def test_an_answer_serves_only_the_sign_in_that_asked_for_it(self) -> None:
        with self._site() as site:
            _needs("begin" in site.method.hooks, "the method does not redirect")
            answer = _query(self.at_provider(self._begin(site, Browser(site))))
            for stolen in (answer, {}, dict.fromkeys(answer, "junk")):
                victim = Browser(site)
                state = _query(self.at_provider(self._begin(site, victim)))["state"]
                victim.follow_callback("?" + urlencode({**stolen, "state": state}))
                _expect(not victim.user(), "callback accepted another sign-in's answer, or junk")

    def test_a_removed_user_is_signed_out(self) -> None:
        with self._site() as site:
            browser, remembered = self._signed_in(site), self._signed_in(site)
            script = site.script(_name_of(browser))
            remembered.restart()
            if self.environ:
                browser.environ = remembered.environ = Browser(site).environ
            else:
                self.remove_user(site.middleware.users)
            site.clock.skipped += self.lag.total_seconds()
            _expect(browser.visit("/me").status_code == 401, "the session outlived its user")
            _expect(not remembered.user(), "the remember-me token outlived its user")
            _expect(not script.user(), "a token with no session_data outlived its user")

    def test_an_outage_lets_nobody_in_and_signs_nobody_out(self) -> None:
        with self._site() as site:
            browser = self._signed_in(site)
            with self.outage():
                site.clock.skipped += self.lag.total_seconds()
                for _ in range(int(ACCOUNT_AND_ADDRESS.guesses) + 1):
                    status = self._sign_in(site, Browser(site))
                    _expect(status == 503, f"a sign-in during an outage got {status}, not 503")
                status = browser.visit("/me").status_code
                _expect(status != 401, "the outage ended a session; raise in validate_session")
            site.clock.skipped += self.lag.total_seconds()
            site.log.errors.clear()
            _expect(browser.user(), "the session did not come back after the outage")
            self._signed_in(site)

    @contextmanager
    def _site(self, with_password: bool = False) -> Iterator[Trial]:
        with trial(self.settings) as site:
            _needs(site.method.takes_password or not with_password, "the method takes no password")
            self.add_accounts(site.middleware.users)
            yield site
            _expect(not site.log.errors, "\n".join(["a hook failed:", *site.log.errors]))

    def _signed_in(self, site: Trial) -> Browser:
        browser = Browser(site)
        status = self._sign_in(site, browser)
        reason = f"{self.username} was not signed in: the answer was {status}"
        _expect(browser.user(), "\n".join([reason, *site.log.errors]))
        return browser

    def _check_api_token(self, site: Trial, username: str) -> None:
        script = site.script(username)
        script.environ.update(self.environ)
        site.clock.skipped += self.lag.total_seconds()
        status = script.visit("/me").status_code
        reason = f"a token with no session_data and no session_id got {status}"
        # A 401 is valid too: the method may be unable to validate a token without session_data.
        _expect(status in (200, 401), "\n".join([reason, *site.log.errors]))

    def _sign_in(self, site: Trial, browser: Browser) -> int:
        if self.environ:
            browser.environ.update(self.environ)
            return browser.visit("/me").status_code
        if site.method.takes_password:
            sent = {"username": self.username, "password": self.password, "remember": True}
            return browser.visit("/login", sent).status_code
        begun = browser.visit(f"/login/{site.method.name}")
        if begun.location is None:
            return begun.status_code
        return browser.follow_callback(self.at_provider(begun.location)).status_code

    def _begin(self, site: Trial, browser: Browser) -> str:
        return str(browser.visit(f"/login/{site.method.name}").location)


def _name_of(browser: Browser) -> str:
    return str((browser.user() or {})["username"])


def _query(url: str) -> dict[str, str]:
    return dict(parse_qsl(urlsplit(url).query))


def _needs(requirement: object, otherwise: str) -> None:
    if not requirement:
        raise SkipTest(otherwise)


def _expect(holds: object, otherwise: str) -> None:
    if not holds:  # not `assert`, which python -O would drop
        raise AssertionError(otherwise)
