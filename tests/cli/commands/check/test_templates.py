"""What `authmw check` finds in the templates of `template_dir`."""

import json
import traceback
from contextlib import closing
from pathlib import Path

import pytest

from authmw.app import discovery
from authmw.app.build import build
from authmw.cli.commands.check.templates import TemplateCheck
from authmw.web.pages import Pages
from tests.support.actions import BASE_URL, Inbox
from tests.support.examples import ROOT
from tests.support.manual import save
from tests.support.site import PASSWORD

pytestmark = pytest.mark.fixed_database

SAMPLES = "authmw/cli/commands/check/samples.py"


@pytest.fixture
def check(authmw, ini, make_site):
    """Check a site with these templates, and return the lines that are findings."""
    make_site().users.add("mira", admin=True)

    def check(files, status):
        for name, text in files.items():
            save(Path("pages"), name, text)
        config = ini("require_login = /", "template_dir = pages")
        lines = authmw(*config, "check", status=status).stdout.splitlines()
        return [line.replace(" template_dir:", "") for line in lines[:-1] if line[0] != " "]

    return check


@pytest.fixture
def built_in():
    with closing(build({"database_url": "sqlite://"})) as runtime:
        yield TemplateCheck(runtime)


def extending(name, source, block="content"):
    return {
        name: f'{{% extends "authmw/{name}" %}}\n{{% block {block} %}}{source}{{% endblock %}}',
    }


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("{{ url_for('index') }}", "url_for"),
        ("{{ unknown }}", "unknown"),
        ("{{ current_user.name }}", "current_user"),
        ("{% if current_user %}{% endif %}", "current_user"),
        ("{% if not error %}{{ url_for('help') }}{% endif %}", "url_for"),
        ("{% if error is not defined %}{{ g.a }}{% endif %}", "g"),
        ("{% for one in extras %}{{ request.path }}{% endfor %}", "request"),
        ("{% macro link() %}{{ url_for('help') }}{% endmacro %}", "url_for"),
        ("{{ config.NAME | default('') }}", "config"),
        ("{{ a | default(b) }}", "b"),
        ("{% if a is defined %}{% elif not error %}{{ url_for('help') }}{% endif %}", "url_for"),
        ("{% if a is not defined %}{{ url_for('help') }}{% else %}{{ a }}{% endif %}", "url_for"),
    ],
)
def test_an_unknown_name_is_found_in_any_branch(check, source, name):
    found = check(extending("login.html", source), 1)
    assert found == [f"problem: login.html, line 2: {name!r} is undefined."]


@pytest.mark.parametrize(
    "source", ["{{ csrf_token() }}", "{% if not error %}{{ 1 / 0 }}{% endif %}"]
)
def test_what_only_rendering_can_find(check, source):
    [found] = check(extending("login.html", source), 1)
    assert found.startswith("problem: login.html, line 2:")


@pytest.mark.parametrize("name", ["base.html", "admin_user.html", "totp_summary.html"])
def test_it_is_found_once_in_what_any_template_extends_includes_or_imports(check, name):
    files = {
        name: '{% extends "layout.html" %}{% import "macros.html" as macros %}',
        "layout.html": '{{ a }}{% include "parts/menu.html" %}',
        "parts/menu.html": "\n\n{{ b }}",
        "macros.html": "{% macro link() %}{{ c }}{% endmacro %}",
        "unused.html": "{{ d }}",
    }
    assert check(files, 1) == [
        "problem: layout.html, line 1: 'a' is undefined.",
        "problem: macros.html, line 1: 'c' is undefined.",
        "problem: parts/menu.html, line 3: 'b' is undefined.",
    ]


def test_a_name_that_only_other_pages_have_is_found(check):
    found = check(extending("base.html", "{{ url('/account') }}", "footer"), 1)
    assert found == ["problem: base.html, line 2: 'url' is undefined on the page login.html."]


@pytest.mark.parametrize(
    "source",
    [
        "{% if x is defined %}{{ x.y }} {{ url_for('index') }}{% endif %}",
        "{% if x is undefined %}{% else %}{{ x }}{% endif %}",
        "{{ x | default('') }} {{ x | d }} {{ x if x is defined }} {{ x is defined and x.y }}",
        "{% if user %}{{ user.username }}{% endif %} {{ url('/account') if url }}",
        "{% if error %}{% set x = 1 %}{% endif %}{{ x }} {{ title }} {{ range(2) | list }}",
        "{% for x in [1] %}{{ loop.index }}{% include 'x.html' %}{% endfor %}{{ super() }}",
        "{% from 'parts.html' import sign_out as out with context %}{{ out() }}",
        "{% include ['x.html', 'broken.html'] %}{% set x = 1 %}",
        "{% include 'absent.html' ignore missing %}{{ home_url + 'help' }} {{ site_name }}",
    ],
)
def test_a_template_that_works_is_not_reported(check, source):
    others = {"x.html": "{{ x }}", "broken.html": "{% if %}"}
    assert check(extending("base.html", source, "footer") | others, 0) == []


@pytest.mark.parametrize(
    ("source", "told"),
    [
        ("{{ user.profile.name }}", "has no attribute 'profile', when login.html is rendered with"),
        ("{{ user.username }}", "'user' is undefined, when login.html is rendered for a guest"),
        ("{% if error %}{{ error | markdown }}{% endif %}", "No filter named 'markdown'"),
        ("{% include site_name ~ 'menu.html' %}", "menu.html"),
    ],
)
def test_rendering_finds_what_names_alone_do_not(check, source, told):
    (found,) = check(extending("login.html", source), 1)
    assert found.startswith("problem: login.html, line 2: ")
    assert told in found


def test_a_failure_that_the_samples_may_have_caused_is_a_warning(check):
    (found,) = check(extending("tokens.html", "{{ (tokens | first).name }}"), 0)
    assert found.startswith("warning: tokens.html, line 2: No first item")


def test_the_site_still_serves_such_a_template(make_site):
    save(Path("pages"), "signed_out.html", "Bye{{ unknown }}")
    assert make_site(template_dir="pages").browser().get("/wiki/auth/logout").text == "Bye"


def test_copies_of_the_built_in_templates_are_not_reported(check):
    files = [file for folder in discovery.folders() for file in folder.glob("templates/*")]
    assert check({file.name: file.read_text(encoding="utf-8") for file in files}, 0) == []


def test_each_page_still_has_the_variables_that_its_released_template_reads(built_in):
    """Sites have copies of those templates."""
    released = json.loads((ROOT / "tests/promises/v0_1_variables.json").read_text())
    lost = {page: {*names} - built_in.variables[page] for page, names in released.items()}
    assert not any(lost.values()), f"Keep passing {lost}, and add it to UNREAD in {SAMPLES}."


def test_the_samples_suit_every_built_in_template(built_in):
    errors = {page: built_in.render(built_in.originals, page) for page in built_in.variables}
    failed = {page: traceback.format_exception(one)[-4:] for page, one in errors.items() if one}
    assert not failed, f"Add a value for the variable that fails to SAMPLES in {SAMPLES}."


def test_the_check_knows_every_variable_that_a_page_is_given(built_in, make_site, monkeypatch):
    def render(pages, status, page, translator, *, wide=False, **values):
        if names := values.keys() - built_in.variables[page]:
            unknown[page] = names
        return real(pages, status, page, translator, wide=wide, **values)

    unknown, real = {}, Pages.render
    monkeypatch.setattr(Pages, "render", render)
    site = make_site(features=discovery.OPTIONAL[:5], base_url=BASE_URL, mailer=Inbox())
    mira = site.users.add("mira", PASSWORD, "mira@example.test", admin=True)
    for browser in (site.browser(), site.signed_in()):
        for route in site.auth._startup.pipeline.web.handlers:
            for segment in (str(mira.user_id), "db"):
                browser.get(f"/wiki/auth{route.replace('*', segment)}", status="*")
    assert not unknown, f"Add these to UNREAD in {SAMPLES}, or do not pass them."
