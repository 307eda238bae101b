"""The built-in methods use only the public API that a third party's plugin has."""

import ast
import subprocess
import sys
from importlib.metadata import distribution
from importlib.util import find_spec
from pathlib import Path

import pytest

import authmw

pytestmark = pytest.mark.every_database

MODULES = [
    point.module for point in distribution("authmw").entry_points.select(group="authmw.plugins")
]
# Helpers that several methods share. They are held to the public API too.
HELPERS = ("authmw.plugins.backoff", "authmw.plugins.recheck_cache")
FILE_READERS = ("authmw.files.textfile", "authmw.files.watchedfile", "authmw.files.apachefiles")
# Other systems' databases, which the importers read by the same rules.
READERS = (*FILE_READERS, "authmw.store.foreign.", "authmw.passwords.phpbb.marked")


def nodes_of(module):
    file = Path(find_spec(module).origin)
    files = file.parent.glob("*.py") if file.name == "__init__.py" else [file]
    return [node for one in files for node in ast.walk(ast.parse(one.read_bytes()))]


@pytest.mark.parametrize("module", [*MODULES, *HELPERS])
def test_a_method_uses_only_public_names(module):
    nodes = nodes_of(module)
    imported = {
        f"{node.module}.{name.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("authmw")
        for name in node.names
        if name.name not in authmw.__all__
    }
    assert {name for name in imported if not name.startswith((module, *HELPERS, *READERS))} == set()
    used = {ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute)}
    assert {name for name in used if "site._" in name or "users._" in name} == set()


@pytest.mark.system
def test_no_extra_is_imported_until_its_method_is_configured():
    program = (
        f"import sys, authmw, {', '.join(MODULES)};"
        "authmw.AuthMiddleware(None, database_url='sqlite://', ldap={'timeout': 3});"
        "sys.exit(' '.join({'ldap3', 'joserfc', 'requests'} & set(sys.modules)) or None)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)
