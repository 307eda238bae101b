"""Imports users from an Apache htpasswd file, and their groups from an Apache group file."""

from collections.abc import Iterator
from contextlib import closing

from authmw.base.errors import ConfigError
from authmw.base.records import ImportRow
from authmw.files.apachefiles import MAX_BYTES, UserLine, parse_groups, user_lines
from authmw.transfer.sources.textsource import STANDARD_INPUT, TextSource


def read(
    source: str, group_file: str | None = None, encoding: str | None = None
) -> Iterator[ImportRow]:
    """Yield a file's users, or standard input's for `-`. Only the groups are held in memory."""
    if source == group_file == STANDARD_INPUT:
        raise ConfigError("Only one of the two files can come from standard input.")
    groups = _Groups(TextSource(group_file, encoding)) if group_file else None
    text = TextSource(source, encoding)
    with closing(text.lines()) as lines:
        for line in user_lines(lines):
            name = text.decoded(line.name, line.number)
            yield _import_row(line, name, groups.of(name) if groups else ())
    if groups:
        groups.warn_of_unknown_members()


def _import_row(line: UserLine, name: str, groups: tuple[str, ...]) -> ImportRow:
    place = f"line {line.number}"
    if line.locked_hash is not None:
        return ImportRow(place, name, password_hash=line.locked_hash, groups=groups, active=False)
    if line.problem:
        return ImportRow(place, name, problem=f"The line {line.problem}.")
    return ImportRow(place, name, password_hash=line.hash, groups=groups)


class _Groups:
    """The group file. As in Apache, a member must be spelled exactly as in the password file."""

    def __init__(self, text: TextSource) -> None:
        self._text = text
        self._groups: dict[str, list[str]] = {}
        self._unmatched: dict[str, int] = {}  # members not yet met as users, and their lines
        for line in parse_groups(_read_all(text)):
            if line.problem:
                raise text.error(f"it {line.problem}.", line.number)
            group = text.decoded(line.name, line.number)
            for written in line.members:
                member = text.decoded(written, line.number)
                self._groups.setdefault(member, []).append(group)
                self._unmatched.setdefault(member, line.number)
        if not self._groups:
            text.warn("it puts nobody in a group.")

    def of(self, name: str) -> tuple[str, ...]:
        self._unmatched.pop(name, None)
        return tuple(dict.fromkeys(self._groups.get(name, ())))

    def warn_of_unknown_members(self) -> None:
        if self._unmatched:
            # No names are shown, since they would be hashes if the two files were swapped.
            self._text.warn(
                f"members that the password file lacks are left out: {len(self._unmatched)}, the "
                f"first on line {min(self._unmatched.values())}. Case counts, and only spaces "
                "separate names."
            )


def _read_all(text: TextSource) -> str:
    found, length = [], 0
    with closing(text.lines(MAX_BYTES)) as lines:
        for line in lines:
            found.append(line)
            length += len(line)
            if length > MAX_BYTES:
                raise text.error(f"it is longer than {MAX_BYTES} characters.")
    return "".join(found)
