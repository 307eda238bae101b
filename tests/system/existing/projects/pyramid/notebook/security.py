from pyramid.session import SignedCookieSessionFactory

from notebook.policy import SecurityPolicy


def includeme(config):
    secret = config.get_settings()["notebook.secret"]
    config.set_session_factory(SignedCookieSessionFactory(secret))
    config.set_default_csrf_options(require_csrf=True)
    config.set_security_policy(SecurityPolicy(secret))
