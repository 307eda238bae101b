"""An e-mail address has one meaning, however it is spelled."""

import pytest

from authmw import AccountError, canonical_domain
from tests.support import all_features
from tests.support.actions import AUTH, error, submit
from tests.support.fakes import Directory, attempt, sql
from tests.support.mail import ask, choose, command_line, on_every_database, sent
from tests.support.site import PASSWORD, SAME_ORIGIN

make_site, site = all_features.make_site, all_features.site

INES, IN_ASCII = "ines@bücher.test", "ines@xn--bcher-kva.test"
SPELLINGS = [
    IN_ASCII,
    "INES@BÜCHER.TEST",
    "ines@XN--BCHER-KVA.test",
    "ines@bu\N{COMBINING DIAERESIS}cher。test",
    "ｉｎｅｓ＠ｂüｃｈｅｒ．ｔｅｓｔ",
]
MISTYPED = ["a@example,org", "a@example..org", "a@.org", "<a@example.org>", "a@example，org"]


@pytest.mark.parametrize(
    ("domain", "expected"),
    [
        ("Example.ORG", "example.org"),
        ("BÜCHER｡test", "xn--bcher-kva.test"),
        ("straße.test", "xn--strae-oqa.test"),
        ("STRAẞE.test", "xn--strae-oqa.test"),
        ("ελλάς.test", "xn--hxarsa0b.test"),
        ("ΕΛΛΆΣ.test", "xn--hxarsa5b.test"),
        ("نامه\N{ZERO WIDTH NON-JOINER}ای.test", "xn--mgba3gch31f060k.test"),
        ("उदाहरण.test", "xn--p1b6ci4b4b3a.test"),
        ("col·legi.test", "xn--collegi-xma.test"),
        ("xn--kite-.test", None),
        ("\N{KELVIN SIGN}ite.test", None),
        ("\N{LATIN SMALL LIGATURE FI}rm.test", None),
        ("a\N{ONE DOT LEADER}test", None),
        ("a\N{SOFT HYPHEN}b.test", None),
        ("a\N{VARIATION SELECTOR-1}b.test", None),
        ("a／b.test", None),
        ("ü" * 60 + ".test", None),
        ("\ud800.test", None),
        ("", None),
    ],
    ids=ascii,
)
def test_the_canonical_form_of_a_domain(domain, expected):
    assert canonical_domain(domain) == expected


@on_every_database
@pytest.mark.parametrize("stored", [INES, IN_ASCII])
def test_every_spelling_finds_the_account_and_shares_its_limit(site, stored):
    site.users.add("ines", PASSWORD, stored)
    for typed in SPELLINGS:
        ask(site.browser(), "/reset", typed)
    assert sent(site) == [(IN_ASCII, "Choose a new password for localhost")] * 5
    ask(site.browser(), "/reset", INES, 429)


def test_no_spelling_registers_a_second_account(site):
    site.users.add("ines", PASSWORD, INES)
    for typed in SPELLINGS:
        ask(site.browser(), "/register", typed)
    assert sent(site) == [(IN_ASCII, "You already have an account at localhost")] * 5
    ask(site.browser(), "/register", INES, 429)


def test_a_change_of_email_address_knows_the_spellings(site):
    site.users.add("ines", PASSWORD, INES)
    assert "already" in error(ask(site.signed_in("ines"), "/account/email", IN_ASCII, 400))
    ask(site.signed_in(), "/account/email", IN_ASCII)
    assert sent(site) == [(IN_ASCII, "You already have an account at localhost")]
    browser = site.signed_in()
    ask(browser, "/account/email", "ｍｉｒａ＠bücher。test")
    browser.get(site.inbox.link()).form.submit(status=303)
    assert site.users.find("mira").user_email == "mira@bücher.test"
    site.inbox.take()
    ask(site.browser(), "/reset", "mira@xn--bcher-kva.test")
    assert site.inbox.link()


@on_every_database
def test_addresses_that_only_look_alike_stay_apart(site):
    site.users.add("jo", PASSWORD, "jo@straße.test")
    site.users.add("groß", PASSWORD, "groß@example.test")
    for alike in ("jo@strasse.test", "gross@example.test", "mira@ex\u0430mple.test"):
        ask(site.browser(), "/reset", alike)
    assert sent(site) == []
    ask(site.browser(), "/reset", "jo@straße.test")
    assert [to for to, _ in sent(site)] == ["jo@xn--strae-oqa.test"]


def test_mail_goes_to_the_stored_mailbox_and_never_to_the_typed_one(site, database_url):
    sql(database_url, "UPDATE authmw_users SET user_email = 'ｍira@example.test'")
    site.users.add("zoë", PASSWORD, "zoë@example.test")
    site.users.set_password("mira", PASSWORD)
    for route in ("/reset", "/register"):
        ask(site.browser(), route, "ZOË@example.test")
    messages = site.inbox.take()
    assert [one["To"] for one in messages] == ["ｍira@example.test", *["zoë@example.test"] * 2]
    assert "To: zoë@example.test".encode() in messages[1].as_bytes()


def test_an_address_with_vowel_signs_gets_mail(site):
    ask(site.browser(), "/register", "सीता@उदाहरण.test")
    assert [to for to, _ in sent(site)] == ["सीता@xn--p1b6ci4b4b3a.test"]


@pytest.mark.parametrize("listed", ["bücher.test straße.test", "XN--bcher-kva.test"])
def test_allowed_domains_take_either_spelling(make_site, listed):
    site = make_site(registration={"allowed_domains": listed})
    for refused in ("ines@bucher.test", "ines@strasse.test"):
        ask(site.browser(), "/register", refused, 400)
    for typed in (INES, *SPELLINGS[:4]):
        ask(site.browser(), "/register", typed)
    assert {to.lower() for to, _ in sent(site)} == {IN_ASCII}


def test_the_senders_domain_is_sent_in_ascii(make_site):
    site = make_site(mail_from="no-reply@bücher.test")
    ask(site.browser(), "/register", INES)
    [message] = site.inbox.take()
    assert message["From"] == "no-reply@xn--bcher-kva.test"
    assert message["Message-ID"].endswith("@xn--bcher-kva.test>")


@on_every_database
def test_the_panel_finds_either_spelling(site):
    site.users.add("root", PASSWORD, admin=True)
    site.users.add("a", None, INES)
    site.users.add("b", None, IN_ASCII)
    root = site.signed_in("root")
    for text in (*SPELLINGS, "BÜCH", "xn--bcher-kva"):
        page = root.get(f"{AUTH}/admin/users", {"q": text})
        assert [cell.text for cell in page.html.select("tbody th")] == ["a", "b"], text


def test_a_mistyped_address_is_refused_wherever_it_is_typed(site, tmp_path, database_url):
    site.users.add("root", PASSWORD, admin=True)
    page = site.signed_in("root").get(f"{AUTH}/admin/users/new")
    run = command_line(tmp_path, database_url)
    for typed in (*MISTYPED, "a,b@example.org", "mailto:a@example.org"):
        assert "not an e-mail address" in error(submit(page, 400, username="a", email=typed))
        output = run("user", "add", "a", "--no-password", "--email", typed, status=1)
        assert "not an e-mail address" in output
    for typed in MISTYPED:
        with pytest.raises(AccountError, match="not an e-mail address"):
            site.users.add("a", None, typed)
    assert site.users.find("a") is None


@pytest.mark.parametrize(
    "rare", ["a@[192.0.2.1]", "a@[IPv6:2001:db8::1]", "a@example.org.", "a@col·legi.test"]
)
def test_a_program_may_store_an_address_in_a_rare_form(site, rare):
    assert site.users.add("a", None, rare).user_email == rare


def test_a_stored_account_with_a_mistyped_address_still_works(site, database_url):
    sql(database_url, "UPDATE authmw_users SET user_email = 'a@example,org'")
    browser = site.signed_in()
    choose(browser.get(f"{AUTH}/account/password"), old_password=PASSWORD)
    ask(browser, "/account/email", "a@example.org")
    browser.post(site.inbox.link(), headers=SAME_ORIGIN, status=303)
    assert (site.users.find("mira").user_email, sent(site)) == ("a@example.org", [])


@pytest.mark.parametrize("odd", ["a@example,org", "ｍira@example.test"])
def test_an_external_methods_email_address_is_kept_as_it_is(make_site, odd):
    directory = Directory()
    directory.people["mira"] = {"username": "mira", "user_email": odd}
    site = make_site(method=[directory])
    assert attempt(site, password=PASSWORD) == 200
    assert site.users.find("mira").user_email == odd
