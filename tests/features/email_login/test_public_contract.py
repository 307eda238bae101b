"""`email_login` uses only what a feature in another package can."""

import ast
import inspect
import re
import sys
from pathlib import Path

import authmw
from authmw import features
from authmw.features import email_login
from tests.promises.surface import FEATURE_MEMBERS
from tests.support.actions import AUTH, submit
from tests.support.mail import is_expired
from tests.support.packages import announce
from tests.support.sign_in_links import MIRA, ROUTE, sign_in_link, use

FOLDER = Path(email_login.__file__).parent
NODES = [node for file in FOLDER.rglob("*.py") for node in ast.walk(ast.parse(file.read_bytes()))]


def test_it_imports_only_public_names():
    public = {f"{one.__name__}.{name}" for one in (authmw, features) for name in one.__all__}
    imported = {
        f"{node.module}.{name.name}"
        for node in NODES
        if isinstance(node, ast.ImportFrom) and node.level != 1
        for name in node.names
    }
    assert imported - public == {"datetime.timedelta"}
    assert not any(isinstance(node, ast.Import) for node in NODES)


def test_it_touches_only_public_members():
    public = {*" ".join(FEATURE_MEMBERS.values()).split(), *inspect.get_annotations(authmw.User)}
    own = {node.name for node in NODES if isinstance(node, ast.FunctionDef)} | {"_links"}
    assert {node.attr for node in NODES if isinstance(node, ast.Attribute)} - public - own == set()


def test_only_discovery_names_it():
    package = Path(authmw.__file__).parent
    others = (file for file in package.rglob("*.py") if FOLDER not in file.parents)
    naming = [file for file in others if re.search("(?i)email_?login", file.read_text("utf-8"))]
    assert naming == [package / "app/discovery.py"]


def test_a_copy_works_beside_it_as_another_package(make_site, tmp_path, monkeypatch, request):
    def renamed(text):
        text = text.replace("email_login", "magic").replace("EMAIL_LOGIN", "MAGIC")
        return text.replace(ROUTE, "/magic").replace("Sign in to {site}", "Magic")

    for file in FOLDER.rglob("*.*"):
        if file.suffix != ".pyc":
            copy = tmp_path / "authmw_magic" / renamed(str(file.relative_to(FOLDER)))
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_text(renamed(file.read_text("utf-8")), "utf-8")
    announce(monkeypatch, tmp_path, "authmw_magic", ["magic = authmw_magic:EmailLoginFeature"])
    for module in ("authmw_magic", "authmw_magic.pages"):
        request.addfinalizer(lambda module=module: sys.modules.pop(module, None))
    site = make_site(features="magic email_login")
    site.users.add("mira", None, MIRA)

    browser = site.browser()
    submit(browser.get(f"{AUTH}/login").click(href="/magic"), email=MIRA)
    [message] = site.inbox.take()
    assert message["Subject"] == "Magic"
    copys, ours = re.search(rf"{AUTH}\S+", message.get_content())[0], sign_in_link(site)
    assert is_expired(browser, copys.replace("/magic", ROUTE))
    assert is_expired(browser, ours.replace(ROUTE, "/magic"))
    use(browser, copys)
    assert (browser.who(), is_expired(browser, ours)) == ("mira", False)
