"""An `init` that cannot tell whether the settings are right."""

from tests.features.admin.methods.conftest import GATE
from tests.features.admin.methods.forms import WORD, alert, choose, configure

UNSURE = f"""{GATE}
def init_gate(config, site, request):
    return Warning(f"<b>{{config.word}}</b> is untried at {{site.callback_url('gate', request)}}.")
"""


def test_the_settings_are_saved_and_the_warning_is_shown(site, worker, drop_in, stored):
    drop_in("gate", UNSURE)
    admin = worker(base_url="http://localhost").signed_in("root")
    warning = "gate: <b>***</b> is untried at http://localhost/wiki/auth/callback/gate."
    page = configure(admin, {"secret.word": WORD, "set.groups": "a"}, status=200)
    page.mustcontain("The settings have been saved.")
    assert (alert(page), stored()["gate.groups"]) == (warning, "a")
    assert alert(choose(admin, 200, gate=2)) == warning
    assert stored()["method"] == "db gate"
    choose(admin, db=2, gate=1)  # a method that has not changed is not asked again
