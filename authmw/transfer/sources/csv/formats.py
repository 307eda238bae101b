"""Recognises identity providers' CSV exports, whose headings alone would be misread.

Administrators choose which columns to export, so a few headings are enough to identify a format.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from authmw.transfer.sources.csv.choices import Field, Meaning

_IGNORE = Meaning(Field.IGNORE)
_MAYBE_STATUS = Meaning(Field.MAYBE_STATUS)


@dataclass(frozen=True)
class Format:
    name: str
    signatures: str  # comma-separated sets of headings' keys. One whole set must be there.
    status_heading: str  # the column that says who is disabled
    meanings: Mapping[str, Meaning] = field(default_factory=dict)  # by a pattern of keys
    signs_in_by_email: bool = True  # username and e-mail address can replace each other
    generated_name: str = ""  # a pattern of usernames that nobody types
    text_prefix: str = ""
    name_key: str = ""  # of a heading that holds people's full names only in this format

    def meaning(self, key: str) -> Meaning | None:
        return next((one for keys, one in self.meanings.items() if re.fullmatch(keys, key)), None)


_AUTH0 = Format(
    "Auth0",
    "loginscount, identities0connection, emailverified connection",
    "blocked",
    {"(email|phone)verified|blockedfor": _IGNORE},
    text_prefix="'",
)
# If a file matches two formats, the first is used.
_FORMATS = (
    Format(
        "Google Workspace",
        "orgunitpath, 2svenrolled, newprimaryemail",
        "Status",
        {"newstatus": _MAYBE_STATUS, ".*limitstatus": _IGNORE},
    ),
    Format(
        "OneLogin",
        "invalidloginattempts state status, directoryid state status, trustedidpid, manageradid",
        "status",
        {
            "status": Meaning(Field.STATUS, ("1", "4", "5", "7", "8")),  # 4+ await a password
            "state": Meaning(Field.STATUS, ("1",)),
            "activated": _MAYBE_STATUS,
            "activatedat|lockeduntil|samaccountname|userprincipalname|externalid": _IGNORE,
        },
    ),
    Format(
        "Active Directory",
        "samaccountname, distinguishedname, objectguid",
        "Enabled",
        {
            "emailaddress": Meaning(Field.EMAIL),
            "accountexpires|accountexpirationdate": Meaning(Field.EXPIRES_AT),
            "useraccountcontrol|msdsuseraccountcontrolcomputed": Meaning(Field.ACCOUNT_CONTROL),
            "msdsuseraccountdisabled": Meaning(Field.DISABLED),
            "state": _MAYBE_STATUS,
            # The time stays after a lockout has ended.
            "(account)?lockouttime|protectedfromaccidentaldeletion": _IGNORE,
            "ms(ds|exch|rtcsip|ts).*|.*passwordexpiry.*": _IGNORE,
        },
        signs_in_by_email=False,
    ),
    Format(
        "Microsoft Entra ID or Microsoft 365",
        "userprincipalname, blockcredential",
        "accountEnabled",
        {
            "blockcredential": Meaning(Field.DISABLED),
            "softdeletiontimestamp|deleteddatetime": Meaning(Field.DISABLED_AT),
            "proxyaddresses": Meaning(Field.PROXY_ADDRESSES),
            "state": _MAYBE_STATUS,
            ".*syncenabled": _IGNORE,
        },
    ),
    Format(
        "Okta",
        "authenticationsource, activationdate status, statuschanged, profilelogin, oktausername",
        "Status",
        {
            "oktauserstatus": Meaning(Field.STATUS),
            "transitioningtostatus|state|(user)?activated": _MAYBE_STATUS,
            "(user)?(activationdate|statuschanged?(date)?)": _IGNORE,
        },
        name_key="user",
    ),
    Format(
        "Amazon Cognito",
        "cognitousername, usercreatedate, confirmationstatus, emailverified userstatus",
        "Enabled",
        {"confirmationstatus": Meaning(Field.STATUS), "(email|phonenumber)verified": _IGNORE},
        generated_name="[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    ),
    _AUTH0,
    Format(
        "Keycloak",
        "createdtimestamp enabled, emailconstraint, emailverified enabled",
        "enabled",
        {"emailverified|disableablecredentialtypes|access": _IGNORE},
    ),
    Format(
        "JumpCloud",
        "ldapbindinguser, passwordlesssudo, externallymanaged, userstate passwordstatus",
        "state",
        {"password(status|state)|disabledevicemaxloginattempts|.*emailverified.*": _IGNORE},
    ),
)
_AUTH0_ID = re.compile(r"""(^|[,;\t])"?'?(auth0|google-oauth2|samlp|waad)\|""", re.MULTILINE)


def recognise(keys: Collection[str], first_rows: str) -> Format | None:
    for one in _FORMATS:
        if any(set(signature.split()) <= set(keys) for signature in one.signatures.split(",")):
            return one
    # A site that signs in through Auth0 has such ids in its own tables too, under other headings.
    has_user_id = "userid" in keys and "externalid" not in keys
    return _AUTH0 if has_user_id and _AUTH0_ID.search(first_rows) else None
