"""The control panel's pages for users, groups and sessions."""

from authmw.app.build import Core
from authmw.features.admin.people.groups import GroupList
from authmw.features.admin.people.listings import Listings
from authmw.features.admin.people.sessions import SessionList
from authmw.features.admin.people.user import UserPage
from authmw.features.admin.people.users import NewUser, Unlocking, UserList
from authmw.web.guard import Pages


def pages(core: Core) -> Pages:
    listings = Listings(core.context, core.sessions)
    new, unlocking, user = NewUser(core), Unlocking(core), UserPage(core, listings)
    groups, sessions = GroupList(core, listings), SessionList(core, listings)
    return {
        "/admin/users": {"GET": UserList(core, listings).show},
        "/admin/users/new": {"GET": new.show, "POST": new.submit},
        "/admin/users/unlock": {"GET": unlocking.show, "POST": unlocking.submit},
        "/admin/users/*": {"GET": user.show, "POST": user.submit},
        "/admin/groups": {"GET": groups.show, "POST": groups.submit},
        "/admin/sessions": {"GET": sessions.show, "POST": sessions.submit},
    }
