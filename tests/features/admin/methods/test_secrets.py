"""Secret settings: at rest, on their way through a form, and when a server address changes."""

import dataclasses
import json

import pytest

from authmw import EventKind, setting
from authmw.core.loading import discovery
from authmw.core.loading.fields import fields_of
from tests.features.admin.methods.conftest import GATE
from tests.features.admin.methods.forms import (
    LIST,
    WORD,
    alert,
    answered,
    configure,
    overwrite,
    page_of,
    send,
    try_login,
)
from tests.support.fakes import administering, attempt, sql
from tests.support.site import PASSWORD

OLD, NEW = "o" * 32, "n" * 32
ELSEWHERE = {"set.url": "gate://two"}


@pytest.fixture
def site(worker):
    site = worker(secret=OLD)
    site.users.add("root", PASSWORD, admin=True)
    return site


@pytest.fixture
def saved(admin, calls):
    configure(admin, {"secret.word": WORD}, place="2")
    calls()


def test_a_secret_is_encrypted_and_never_shown_or_reported(admin, events, stored, caplog):
    caplog.set_level("DEBUG")
    configure(admin, {"secret.word": WORD, "set.groups": "staff"}, place="2")
    token = stored()["gate.word.sealed"]
    (event,) = events
    assert (event.kind, event.actor) == (EventKind.METHODS_CHANGED, "root")
    assert event.detail == "gate.groups, gate.word, method = db gate"
    assert "own word" not in json.dumps(stored()) + caplog.text
    for page in (admin.get(LIST), page_of(admin), try_login(page_of(admin))):
        page.mustcontain(no=["own word", token])


@pytest.mark.usefixtures("saved")
def test_a_blank_field_keeps_a_secret_and_the_box_clears_it(site, admin):
    configure(admin, {"set.groups": "staff"})
    assert attempt(site, "noor", WORD) == 200
    configure(admin, {"clear.word": True})
    assert [attempt(site, "noor", word) for word in (WORD, "open sesame")] == [401, 200]


@pytest.mark.parametrize(("action", "field"), [("save", "secret.word"), ("enter", "try_password")])
def test_a_form_sent_too_late_is_not_saved_without_its_secret(admin, clock, stored, action, field):
    page = page_of(admin)
    clock.advance(minutes=15)
    kept = send(page, {field: WORD, "set.groups": "staff"}, action=action, status=403)
    admin.sign_in("root")
    asked = kept.form.submit(status=400)
    assert ("secret again" in alert(asked), stored()) == (True, {})
    send(asked, {"secret.word": WORD})
    assert set(stored()) == {"gate.groups", "gate.word.sealed"}


def test_a_list_or_mapping_that_looks_secret_is_not_shown(site, worker, drop_in):
    more = "    api_keys: tuple[str, ...] = ()\n    tokens: dict[str, str] | None = None\n"
    drop_in("gate", GATE.replace("    admits:", f"{more}    admits:"))
    given = {"api_keys": ["hunter2-one"], "tokens": {"noor": "hunter2-two"}}
    page_of(worker(secret=OLD, gate=given).signed_in("root")).mustcontain("api_keys", no="hunter2")


def test_a_secret_is_saved_exactly_as_typed(site, admin):
    configure(admin, {"secret.word": " pä,ss "}, place="2")
    assert attempt(site, "noor", " pä,ss ") == 200


def test_a_setting_that_looks_like_a_secret_is_treated_as_one(admin, drop_in, stored):
    drop_in("gate", GATE.replace("    groups:", "    api_token: str = ''\n    groups:"))
    configure(admin, {"secret.api_token": WORD})
    assert list(stored()) == ["gate.api_token.sealed"]


@pytest.mark.usefixtures("saved")
def test_a_secret_stays_hidden_when_its_plugin_stops_calling_it_one(admin, drop_in):
    drop_in("gate", GATE.replace(", secret=True", ""))
    page_of(admin).mustcontain("secret.word", no="own word")


@pytest.mark.usefixtures("saved")
def test_a_refusal_that_quotes_a_saved_secret_is_masked(admin, drop_in):
    check = "    def __post_init__(self): raise ValueError(f'bad {self.word}')\n\ndef _note"
    drop_in("gate", GATE.replace("\ndef _note", check))
    assert alert(configure(admin, status=400)) == "gate: bad ***"


@pytest.mark.usefixtures("saved")
@pytest.mark.every_database(mysql=True)
def test_rotation_needs_one_start_with_both_secrets_and_no_reload(worker, database_url):
    version = sql(database_url, "SELECT version FROM authmw_saved_settings")
    assert attempt(worker(secret=[NEW, OLD]), "noor", WORD) == 200
    assert sql(database_url, "SELECT version FROM authmw_saved_settings") == version
    assert attempt(worker(secret=NEW), "noor", WORD) == 200


@pytest.mark.usefixtures("saved")
def test_a_secret_that_cannot_be_decrypted_is_an_outage_that_the_panel_can_fix(worker, caplog):
    site = worker(secret=NEW)
    assert attempt(site, "noor", "open sesame") == 503
    assert "type gate.word again in the control panel" in caplog.text
    assert attempt(worker(secret=OLD), "noor", WORD) == 200
    admin = site.signed_in("root")
    page_of(admin).mustcontain("cannot be decrypted")
    assert "gate.word" in alert(configure(admin, status=400))
    configure(admin, {"secret.word": WORD})
    assert attempt(site, "noor", WORD) == 200


@pytest.mark.usefixtures("saved")
def test_an_encrypted_secret_decrypts_only_under_its_own_setting_name(admin, database_url, stored):
    overwrite(database_url, {"method": "db", "db.label.sealed": stored()["gate.word.sealed"]})
    admin.get(LIST, status=503)


@pytest.mark.usefixtures("saved")
def test_a_command_decrypts_saved_secrets_with_the_site_secret(
    database_url, clock, plugin_dir, calls
):
    with administering(database_url, clock, plugin_dir=plugin_dir, secret=OLD) as services:
        services.chain.choose(["gate"])
    assert f"sent {WORD} to gate://one" in calls()


def test_a_typed_secret_survives_a_refusal_a_trial_and_a_confirmation(site, admin):
    refused = configure(admin, {"set.url": "gate://down", "secret.word": WORD}, status=400)
    assert alert(refused) == "gate.url: gate://down refused ***."
    tried = try_login(refused, ELSEWHERE)
    assert answered(tried)["username"] == "noor"
    asked = send(tried, place="alone", try_password=WORD, status=409)
    for page in (refused, tried, asked):
        page.mustcontain(no="own word")
    asked.form.submit(status=303)
    assert attempt(site, "noor", WORD) == 200


@pytest.mark.usefixtures("saved")
def test_a_secret_carried_in_a_form_is_valid_for_one_user_one_setting_and_a_limited_time(
    site, admin, clock, drop_in, stored
):
    def refuses(browser, token, method="gate"):
        page = try_login(page_of(browser, method), {"secret.word": "x"})
        return "no longer kept" in alert(send(page, {"carried.word": token}, status=400))

    drop_in("twin", GATE.replace("_gate", "_twin"))
    site.users.add("other", PASSWORD, admin=True)
    before = stored()
    token = try_login(page_of(admin), {"secret.word": WORD}).forms[0]["carried.word"].value
    assert refuses(site.signed_in("other"), token)
    assert refuses(admin, token, "twin")
    assert refuses(admin, "é" + token)
    assert refuses(admin, before["gate.word.sealed"])
    clock.advance(minutes=16)
    assert refuses(site.signed_in("root"), token)
    assert stored() == before


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize("url", ["gate://two", ""])
def test_a_saved_secret_goes_to_no_new_server_address(admin, calls, stored, url):
    before = stored()
    saving = configure(admin, {"set.url": url}, status=400)
    trying = try_login(page_of(admin), {"set.url": url}, status=400)
    assert all("type this again: gate.word" in alert(page) for page in (saving, trying))
    assert (calls(), stored()) == ([], before)
    send(saving, {"secret.word": "another"})
    assert f"sent another to {url}" in calls()


@pytest.mark.usefixtures("saved")
def test_a_server_address_may_change_if_the_secret_is_cleared(admin, calls):
    configure(admin, {**ELSEWHERE, "clear.word": True})
    assert "sent  to gate://two" in calls()


@pytest.mark.usefixtures("saved")
def test_any_value_that_is_a_url_counts_as_a_server_address(admin):
    configure(admin, {"set.groups": "x://y"}, status=400)
    configure(admin, {"set.groups": "x://y", "secret.word": WORD})
    configure(admin, {"set.groups": "z"}, status=400)


@pytest.fixture(params=["code", "file", "environment"])
def with_fixed_word(request, site, worker, tmp_path, monkeypatch):
    (tmp_path / "word").write_text(f"{WORD}\n")
    if request.param == "environment":
        monkeypatch.setenv("AUTHMW_GATE_WORD", WORD)
    given = {"code": {"gate.word": WORD}, "file": {"gate.word_file": tmp_path / "word"}}
    return worker(given.get(request.param), secret=OLD).signed_in("root")


def test_a_fixed_secret_must_be_known_to_change_the_server_address(with_fixed_word, calls, stored):
    page = configure(with_fixed_word, ELSEWHERE, status=400)
    page = try_login(page, {"secret.word": "a guess"}, status=400)
    assert "does not match" in alert(page)
    assert set(calls()) == {"loaded"}
    send(page, {"secret.word": WORD})
    assert stored() == {"gate.url": "gate://two"}


def test_knowing_one_of_two_fixed_secrets_is_not_enough(site, worker, drop_in, calls):
    drop_in(
        "gate", GATE.replace("    groups:", '    pin: str = setting("", secret=True)\n    groups:')
    )
    admin = worker({"gate.word": WORD, "gate.pin": "4711"}, secret=OLD).signed_in("root")
    typed = {**ELSEWHERE, "secret.word": "a guess", "secret.pin": "4711"}
    assert "does not match" in alert(configure(admin, typed, status=400))
    assert set(calls()) == {"loaded"}


@pytest.mark.every_database(mysql=True)
def test_guesses_at_a_fixed_secret_are_limited(site, worker):
    page = page_of(worker({"gate.word": WORD}, secret=OLD).signed_in("root"))
    for _ in range(10):
        send(page, {**ELSEWHERE, "secret.word": "a guess"}, status=400)
    send(page, {**ELSEWHERE, "secret.word": WORD}, status=429)


def test_a_secrets_default_goes_to_no_new_server_address(admin, drop_in, calls):
    drop_in("gate", GATE.replace('setting("", secret', 'setting("built in", secret'))
    configure(admin, ELSEWHERE, status=400).mustcontain(no="built in")
    configure(admin, {**ELSEWHERE, "secret.word": WORD})
    page = page_of(admin)
    fields = {"action": "save", "revision": page.forms[0]["revision"].value, "clear.word": "1"}
    admin.post_json(page.request.path, fields, status=303)
    assert not [call for call in calls() if "built in" in call]


def addresses(declared):
    return {field.key for field in fields_of(declared, {}, "x") if field.is_address}


def test_which_built_in_settings_are_server_addresses():
    assert addresses(discovery.find("sql", None).Settings) == {"url", "query", "groups_query"}
    ldap, oidc = (addresses(discovery.find(name, None).Settings) for name in ("ldap", "oidc"))
    assert ldap == {"url", "start_tls", "ca_file", "allow_plain_text"}
    assert oidc == {"issuer", "ca_file"}


def test_which_names_suggest_a_server_address():
    named = ["api_url", "uri", "hostname", "smtp_port", "verify", "use_ssl", "cacert", "insecure"]
    fields = [(name, str, "") for name in [*named, "report", "security_question", "locale"]]
    declared = dataclasses.make_dataclass("S", [*fields, ("region", str, setting(address=True))])
    assert addresses(declared) == {*named, "region"}


def test_a_file_without_settings_has_its_values_named_and_not_shown(site, worker, plugin_dir):
    (plugin_dir / "auth_bare.py").write_text("def login_bare(config): pass")
    admin = worker(bare={"pin": "open sesame"}).signed_in("root")
    page = admin.get("/wiki/auth/admin/methods/bare")
    assert page.html.select_one("#setting-pin[readonly]")["value"] == "***"
    page.mustcontain(no="open sesame")
    page.form.submit("action", value="save", status=303)
