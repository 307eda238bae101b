"""`/admin`: choosing, ordering and configuring the sign-in methods."""

from authmw.features.contract import Feature
from authmw.web import Registry


class MethodsFeature(Feature[None]):
    name = "admin_methods"

    def register(self, web: Registry) -> None:
        from authmw.features.admin.methods.access_check import AdminAccessCheck
        from authmw.features.admin.methods.attention import Attention
        from authmw.features.admin.methods.overview import Overview
        from authmw.features.admin.methods.saving import MethodSaver
        from authmw.features.admin.methods.settings import SettingsPage
        from authmw.features.admin.methods.trial_login import TrialLogin

        site = self.services
        methods = site.chain, site.loader, site.method_settings
        saver = MethodSaver(*methods, AdminAccessCheck(site.context, site.chain), site.environment)
        trial = TrialLogin(site.context, site.chain, site.throttle)
        attention = Attention(site.context, site.chain, site.mail if site.sender.mailer else None)
        overview = Overview(*methods, saver, attention)
        settings = SettingsPage(*methods, saver, trial, site.encryptor, site.context)
        routes = {
            "/admin": {"GET": overview.show, "POST": overview.submit},
            "/admin/methods/*": {"GET": settings.show, "POST": settings.submit},
        }
        web.routes(routes, access="admin")
        web.panel_tab("/admin", "METHODS")
