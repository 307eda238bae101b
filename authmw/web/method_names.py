"""The display name of a sign-in method, for users who do not know `db` or `oidc`."""

from authmw.core.methods.chain import Methods
from authmw.i18n.languages import Translator


def method_name(methods: Methods, translator: Translator, name: str) -> str:
    """Return its label, or else the message `METHOD_NAME_<name>`, or else its name."""
    label = methods[name].options.label if name in methods else ""
    if label and label != name:
        return label
    message = f"METHOD_NAME_{name}"
    return translator(message) if message in translator else name
