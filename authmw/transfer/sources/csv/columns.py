"""Maps CSV columns to fields: by `--column`, else by the export format, else by the heading."""

import re
from collections.abc import Sequence
from functools import cached_property

from authmw.transfer.sources.csv.choices import STATUS_FIELDS, Choices, Column, Field, key, words
from authmw.transfer.sources.csv.display_names import NameColumns
from authmw.transfer.sources.csv.formats import Format

SEPARATORS = ",;\t|"

_BLOCKED = (
    "disabled|inactive|deactivated|locked|lockedout|blocked|banned|suspended|deleted|archived"
)
_HEADINGS = {
    Field.USERNAME: "username|login(name)?|logonname|(sam)?accountname|benutzername|"
    "nomdutilisateur|identifiant|nombredeusuario",
    Field.EMAIL: "e?mail(address|adresse)?|courriel|adresseemail|correo(electronico)?",
    Field.PASSWORD: "password|passwd|pass|pwd|pw|passwort|kennwort|motdepasse|contrasena",
    Field.PLAIN_PASSWORD: "(plain|clear)(text)?password",
    Field.PASSWORD_HASH: "(password|passwd|pass|pwd|pw)?hash|passworddigest|"
    "(hashed|encrypted|crypted)password",
    Field.GROUPS: "groups?|groupnames?|roles?|gruppen?|groupes?|grupos?",
    Field.ADMIN: "admin|administrator|superuser|administrateur|administrador",
    Field.METHOD: "(auth|login|signin)?method",
    Field.EXTERNAL_ID: "externalid",
    Field.ACTIVE: "active|enabled|activated|aktiv|actif|activo",
    Field.STATUS: "status|state|statut|estado",
    Field.DISABLED: f"{_BLOCKED}|gesperrt|deaktiviert|inaktiv|desactive|inactif|bloque|"
    "bloqueado|desactivado|inactivo",
    Field.DISABLED_AT: f"({_BLOCKED})(at|on|date|since)",
}
_PATTERNS = {
    field: re.compile(f"(user|account)?(is)?({headings})") for field, headings in _HEADINGS.items()
}
# For a field that no column has yet, the first of these keys that the header has.
_FALLBACK_HEADINGS = {
    Field.USERNAME: "loginid logonid userprincipalname upn cognitousername oktausername "
    "profilelogin",
    Field.EMAIL: "primaryemail primaryemailaddress profileemail companyemail",
    Field.GROUPS: "cognitogroups",
    Field.SOURCE_ID: "sourceid id",
}
# Beside a username these are a person's full name or a number.
_USER_HEADINGS = ("user", "benutzer", "utilisateur", "usuario", "account")
VAGUE_HEADINGS = (*_USER_HEADINGS, "nickname", "name")

_SIGN_IN = r"(log|sign) ?[io]n|access"
_MAY_DISABLE = re.compile(
    r"\b(ban|lock|block|status|valid (until|to))\b|activ(e|at)|[ae]nabled|disabl|locked|lockout|"
    r"banned|suspen|delet|expir|terminat|revoked|approved|removed|frozen|closed|barred|"
    r"confirmed|verified|pending|account control|gesperrt|aktiv|actif|activo|bloque|"
    rf"\b(can|may|no|has|(dis)?allow(ed)?|deny|permit(ted)?) ?(to )?({_SIGN_IN})$|"
    r"(can|no|allow) ?log ?[io]n|"
    rf"({_SIGN_IN}|anmeldung|zugang|connexion|acceso?) ?(is )?"
    r"(ok$|allow|disallow|permi[st]|grant|den[iy]|forbid|prohib|restrict|erlaubt|autori[sz])|"
    r"^(is |has )?(allowed|permitted|authori[sz]ed|denied|employed|left|retired|offboarded)$"
)
_DISABLES_NOBODY = re.compile(
    r"^ignore|password ?(never ?)?expir|"
    r"\b(last|mfa|2 ?fa|t?otp|factor|marital|newsletter|token|key)\b"
)
_MAY_HOLD_USERNAMES = re.compile(
    r"(net|user|account|signin|logon|login)(id|code)|uid|upn|handle|alias|logon|signin(name)?|"
    r"screenname|preferredusername|kennung|benutzerkennung|anmeldename"
)


class Layout:
    """The columns to read. If several map to one field, a row's first non-empty one is used."""

    def __init__(self, cells: Sequence[str], choices: Choices, format: Format | None) -> None:
        self._cells = cells
        # Or "user;name" would be one heading to a reader that splits at commas.
        self._keys = ["" if set(cell.strip()) & set(SEPARATORS) else key(cell) for cell in cells]
        self.format = format
        self._chosen = choices.columns(cells)
        self._chosen_fields = {one.field for one in self._chosen} - {*STATUS_FIELDS, Field.IGNORE}
        self.inferred: list[Column] = []
        self.columns = [*self._chosen]
        self._add_by_heading()
        self._read_state_as_status()
        self._add_fallbacks()
        self.signs_in_by_email = bool(format and format.signs_in_by_email)
        if self.signs_in_by_email and Field.USERNAME not in self._chosen_fields:
            self._add_emails_as_usernames()
        self.fallback_username = None if self.of(Field.USERNAME) else self._add_fallback_username()

    def of(self, *fields: Field) -> list[Column]:
        return [one for one in self.columns if one.field in fields]

    @property
    def has_status(self) -> bool:
        return any(one.field is not Field.MAYBE_STATUS for one in self.of(*STATUS_FIELDS))

    @property
    def width(self) -> int:
        """Count the columns whose heading says what they hold."""
        return len({one.position for one in self.columns if one.field is not Field.SOURCE_ID})

    @property
    def unknown(self) -> list[Column]:
        used = {one.position for one in self.columns}
        cells = enumerate(self._cells)
        return [
            Column(at, cell, Field.IGNORE) for at, cell in cells if at not in used and cell.strip()
        ]

    @cached_property
    def display_names(self) -> NameColumns:
        """Only spare columns are taken, and they stay `unknown`, so they sway no other guess."""
        if chosen := self.of(Field.DISPLAY_NAME):
            return NameColumns(chosen)
        return NameColumns.among(self.unknown, self.format.name_key if self.format else "")

    @property
    def ignored(self) -> list[Column]:
        """Return the columns that are not read, other than by `--column`."""
        read = {*self._chosen, *self.display_names.columns}
        return sorted({*self.unknown, *self.of(Field.IGNORE)} - read)

    def _add_by_heading(self) -> None:
        by_format = []
        for position, cell in enumerate(self._cells):
            meaning = self.format.meaning(self._keys[position]) if self.format else None
            if meaning and self._is_free(position, meaning.field):
                by_format.append(Column(position, cell, *meaning))
            elif (field := _field(self._keys[position])) and self._is_free(position, field):
                self.inferred.append(Column(position, cell, field))
        self.columns += [*self.inferred, *by_format]

    def _read_state_as_status(self) -> None:
        """Read `state` as the account status, not a region, unless another column has that."""
        if not self.has_status:
            self.columns = [
                one._replace(field=Field.STATUS)
                if one.field is Field.MAYBE_STATUS and key(one.written) == "state"
                else one
                for one in self.columns
            ]

    def _is_free(self, position: int, field: Field) -> bool:
        chosen = {one.field for one in self._chosen if one.position == position}
        is_also_email = (chosen, field) == ({Field.USERNAME}, Field.EMAIL)
        return field not in self._chosen_fields and (not chosen or is_also_email)

    def _add_fallbacks(self) -> None:
        # Unlike `name`, a column such as `user` is likelier to hold usernames than `login_id` is.
        has_user = not self.format and self._first_of(_USER_HEADINGS, Field.USERNAME)
        for field, keys in _FALLBACK_HEADINGS.items():
            is_settled = self.of(field) or (field is Field.USERNAME and has_user)
            found = [] if is_settled else self._first_of(keys.split(), field)
            if len(found) == 1:  # a join's two `id` columns are left out
                self.columns += found

    def _add_emails_as_usernames(self) -> None:
        self.columns += [one._replace(field=Field.USERNAME) for one in self.of(Field.EMAIL)]

    def _add_fallback_username(self) -> Column | None:
        vague = self._first_of(VAGUE_HEADINGS, Field.USERNAME)
        self.inferred += vague
        self.columns += vague
        if not vague:
            self._add_emails_as_usernames()
        return next(iter(self.of(Field.USERNAME)), None)

    def _first_of(self, keys: Sequence[str], field: Field) -> list[Column]:
        free = [(one.position, self._keys[one.position]) for one in self.unknown]
        free = [(at, one) for at, one in free if one in keys]
        first = min((one for _, one in free), key=keys.index, default=None)
        return [Column(at, self._cells[at], field) for at, one in free if one == first]


def may_disable(heading: str) -> bool:
    return bool(_MAY_DISABLE.search(words(heading))) and not disables_nobody(heading)


def disables_nobody(heading: str) -> bool:
    return bool(_DISABLES_NOBODY.search(words(heading)))


def may_hold_usernames(heading: str) -> bool:
    return bool(_MAY_HOLD_USERNAMES.fullmatch(key(heading)))


def _field(key: str) -> Field | None:
    return next((field for field, pattern in _PATTERNS.items() if pattern.fullmatch(key)), None)
