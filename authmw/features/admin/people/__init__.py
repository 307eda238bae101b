"""The control panel's pages for users, groups and sessions."""

from authmw.features.contract import Feature
from authmw.web import Registry
from authmw.web.registry import PageRoutes


class PeopleFeature(Feature[None]):
    name = "admin_people"

    def register(self, web: Registry) -> None:
        from authmw.features.admin.methods.trial_login import TrialLogin
        from authmw.features.admin.people.bulk import BulkChange
        from authmw.features.admin.people.details import DetailsForm
        from authmw.features.admin.people.group import GroupPage
        from authmw.features.admin.people.groups import GroupList
        from authmw.features.admin.people.linking import Linking
        from authmw.features.admin.people.listings import Listings
        from authmw.features.admin.people.sessions import SessionList
        from authmw.features.admin.people.user import UserPage
        from authmw.features.admin.people.user_list import UserList
        from authmw.features.admin.people.users import NewUser, Unlocking

        site, context, chain = self.services, self.services.context, self.services.chain
        listings = Listings(context, site.sessions)
        trial = TrialLogin(context, chain, site.throttle)
        user = UserPage(
            context,
            chain,
            site.users,
            site.groups,
            site.devices,
            site.throttle,
            site.factors,
            site.api_tokens,
            site.losses,
            site.account_mail,
            listings,
            Linking(context, chain, site.users, site.losses, site.encryptor, trial),
            DetailsForm(context, site.users),
            web.slots["admin_user"],
        )
        new = NewUser(context, chain, site.users, site.groups, site.account_mail)
        unlocking = Unlocking(context, site.users, site.throttle)
        groups = GroupList(context, chain, site.groups, listings)
        sessions = SessionList(site.revocation, site.losses, listings)
        bulk = BulkChange(context, site.users, site.groups)
        users = UserList(context, chain, listings, bulk)
        group = GroupPage(context, site.users, site.groups, site.sessions.mfa_rule, users, bulk)
        routes: PageRoutes = {
            "/admin/users": {"GET": users.show, "POST": users.submit},
            "/admin/users/export": {"GET": users.export},
            "/admin/users/new": {"GET": new.show, "POST": new.submit},
            "/admin/users/unlock": {"GET": unlocking.show, "POST": unlocking.submit},
            "/admin/users/*": {"GET": user.show, "POST": user.submit},
            "/admin/groups": {"GET": groups.show, "POST": groups.submit},
            "/admin/groups/view": {"GET": group.show, "POST": group.submit},
            "/admin/sessions": {"GET": sessions.show, "POST": sessions.submit},
        }
        web.routes(routes, access="admin")
        web.panel_tab("/admin/users", "USERS")
        web.panel_tab("/admin/groups", "GROUPS")
        web.panel_tab("/admin/sessions", "SESSIONS")
