from pyramid.authentication import AuthTktCookieHelper
from pyramid.authorization import ACLHelper, Authenticated, Everyone

from notebook.models import User


class SecurityPolicy:
    def __init__(self, secret):
        self.ticket = AuthTktCookieHelper(secret)

    def identity(self, request):
        ticket = self.ticket.identify(request)
        return ticket and request.dbsession.get(User, ticket["userid"])

    def authenticated_userid(self, request):
        return request.identity and request.identity.id

    def permits(self, request, context, permission):
        user = request.identity
        held = [Authenticated, f"u:{user.id}", f"role:{user.role}"] if user else []
        return ACLHelper().permits(context, [Everyone, *held], permission)

    def remember(self, request, userid, **options):
        return self.ticket.remember(request, userid, **options)

    def forget(self, request, **options):
        return self.ticket.forget(request)
