"""Add the site's users and their notes: `python -m notebook.scripts.initialize_db FILE.ini`."""

import sys

from pyramid.paster import bootstrap

from notebook.models import Note, User

# authmw numbers these three from 2, so the first two get the key of the next one here.
USERS = [(1, "edith", "editor"), (2, "mira", "basic"), (3, "zoë", "basic")]

if __name__ == "__main__":
    with bootstrap(sys.argv[1]) as env, env["request"].tm:
        for key, name, role in USERS:
            user = User(
                id=key, name=name, role=role, notes=[Note(id=key, text=f"A note of {name}")]
            )
            user.set_password("plum ledger orbit window")
            env["request"].dbsession.add(user)
