"""However a CSV file was saved, it gives the same users or a message that names the cause."""

import csv
import gzip
import io
import sys
import tracemalloc
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from authmw import ConfigError
from authmw.base.records import ImportRow
from authmw.transfer.sources.csv import reader

CLEAN = (
    "username,email,password,groups,active\n"
    'zoë,zoe@example.org,two words,"staff,Büro",yes\n'
    "José Müller,,s3cret-enough,,no\n"
)
USERS = [
    ImportRow("", "zoë", "zoe@example.org", "two words", groups=("staff", "Büro")),
    ImportRow("", "José Müller", password="s3cret-enough", active=False),
]


@pytest.fixture
def read(tmp_path):
    def users(content, **options):
        file = tmp_path / "users.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(reader.read(str(file), **options))

    return users


def placeless(users):
    return [tuple(user._replace(place="")) for user in users]


def resaved(**dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(csv.reader(io.StringIO(CLEAN)))
    return text.getvalue()


def headed(header):
    return f"{header}\n{CLEAN.partition(chr(10))[2]}"


HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)
SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "marked big-endian": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "marked twice": f"\ufeff{CLEAN}".encode("utf-8-sig"),
    "DOS": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": resaved(delimiter=";"),
    "bars": resaved(delimiter="|"),
    "Excel's Unicode text": resaved(delimiter="\t").encode("utf-16"),
    "all quoted": resaved(delimiter=";", quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "sep line": "sep=:\r\n" + resaved(delimiter=":"),
    "a space after each comma": CLEAN.replace(",", ", "),
    "padded cells": CLEAN.replace("zoë,", " zoë\xa0,\t").replace("yes", " YES ").encode("cp1252"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "an empty first column": "".join(f",{line}" for line in (HEADER, FIRST, SECOND)),
    "an index column": f",{HEADER}0,{FIRST}1,{SECOND}",
    "empty rows": f"\n,,,,\n{HEADER}\n \n{FIRST},,,,\n{SECOND}\n\n",
    "a title": f"Staff; all of them, May\nExported,2024-05-01\n\n{CLEAN}",
    "a title like a heading": f"User,,,,\n{CLEAN}",
    "a title with a quote": f'"Staff\n{CLEAN}',
    "PowerShell's title": f"#TYPE System.Management.Automation.PSCustomObject\n{CLEAN}",
    "two files joined": f"\ufeff{HEADER}{FIRST}\ufeff{HEADER}{SECOND}",
    "capitals": headed(HEADER.upper().strip()),
    "spaced headings": headed(" User Name ,E-Mail Address,Password*, Groups (optional),Is Active?"),
    "synonyms": headed("login,mail,pwd,roles,enabled"),
    "a bare name": headed("name,userEmail,user_pass,group,is_active"),
    "German": headed("Benutzername,E-Mail,Kennwort,Gruppen,Aktiv"),
    "Spanish": headed("Usuario,Correo electrónico,Contraseña,Grupos,Activo").encode("cp1252"),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_users_however_it_was_saved(read, way):
    assert placeless(read(SAVED[way])) == placeless(USERS)


def test_standard_input_is_read_and_left_open(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16-le"))))
    assert placeless(reader.read("-")) == placeless(USERS)
    assert not sys.stdin.closed


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_location_is_the_line_that_an_editor_shows(read, end):
    text = 'Staff\n\nusername,notes\nmira,"one\n\nthree\u2028\x0c"\n\nnoor,\n'
    assert [user.place for user in read(text.replace("\n", end))] == ["line 4", "line 8"]


def workbook():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    return data.getvalue()


DUMPED = '{"model": "auth.user", "pk": 1, "fields": {"password": "hunter2", "username": "mira"}}'
REFUSED = {
    "empty": ("\ufeff\n,,\n", "it is empty"),
    "a workbook": (workbook(), r"\.xlsx.*Save the sheet as CSV"),
    "compressed": (gzip.compress(CLEAN.encode()), "gzip"),
    "a web page": ("<table><tr><td>username", "HTML"),
    "dumpdata": (f"[{DUMPED}]", "dumpdata.*import django"),
    "dumpdata on one long line": (f"[{','.join([DUMPED] * 20_000)}]", "dumpdata"),
    "dumpdata from PowerShell": (f"[\r\n{DUMPED}\r\n]".encode("utf-16"), "dumpdata"),
    "dumpdata as lines": (DUMPED, "dumpdata"),
    "dumpdata as YAML": ("- model: auth.user\n  pk: 1\n", "dumpdata"),
    "dumpdata as XML": ('<?xml version="1.0"?>\n<django-objects version="1.0">', "dumpdata"),
    "JSON": ('{\n "columns": [\n  "username",\n  "hunter2"\n ]\n}', "JSON.*as CSV"),
    "JSON rows": ('[["id","username","password"],\n[1,"mira","hunter2"]]', "JSON.*as CSV"),
    "XML": ("<?xml version='1.0'?>\n<users>\n<user>\n", "XML.*as CSV"),
    "LDIF": ("# extended LDIF\n#\n\nversion: 1\n\ndn: uid=mira,dc=test\n", "LDIF.*ldap method"),
    "SQL": ("INSERT INTO t (id, username, password) VALUES\n(1, 'mira', 'hunter2');", "SQL dump"),
    "pg_dump": ("--\n-- PostgreSQL database dump\n--\n", "SQL dump"),
    "mysqldump": ("-- MySQL dump 10.13\n", "SQL dump"),
    "SQLite's dump": ("PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;\n", "SQL dump"),
    "htpasswd": ("mira:$apr1$hunter2$" + "a" * 22, "import htpasswd"),
    "no header": ("mira,hunter2\n", "no header"),
    "no header, and a user called user": ("user,hunter2\n", "no header"),
    "nor further down": ("mira,hunter2\nuser,password\nnoor,hunter2\n", "no header"),
    "separated by spaces": ("username password\nmira hunter2\n", "no header"),
    "two columns for one field": ("username,email,E-Mail\n", "'email' and 'E-Mail' both mean"),
    "two of names": ("login,username\n", "both mean username"),
    "single quotes": ("'username','password'\n'mira','hunter2'\n", 'quoted with "'),
    "an unclosed quote": ('username,password\nmira,"hunter2\nnoor,x\n', "line 2: a quote is never"),
    "backslashes": ('username,password\n\nmira,"hunter2\\"s"\n', "line 3: .* follows a closing"),
    "NULs": (CLEAN + "\0" * 9, "line 4: it holds NUL"),
    "half a character": (CLEAN.encode("utf-16")[:-1], "cut short"),
    "an endless line": ("username\n" + "a" * 2**21, "line 2: it is longer"),
    "mixed": (CLEAN.encode() + "René,,,,no".encode("cp1252"), "line 2 has UTF-8, and line 4"),
    "a password": ("username,password\nmira,hunter2é".encode("cp1252"), "line 2: .*--encoding"),
}


@pytest.mark.parametrize("way", REFUSED)
def test_a_refusal_names_the_cause_and_no_password(read, way, caplog):
    content, cause = REFUSED[way]
    with pytest.raises(ConfigError, match=cause) as raised:
        read(content)
    assert "hunter2" not in f"{raised.value}{caplog.text}"


def test_a_file_that_cannot_be_opened(tmp_path):
    for path, cause in ((tmp_path / "none", "No such file"), (tmp_path, "Is a directory")):
        with pytest.raises(ConfigError, match=cause):
            next(reader.read(str(path)))


def test_western_names_import_with_one_remark(read, caplog):
    western = (
        "zoë José Müller MÜLLER Søren Øystein Åsa Jääskeläinen Größe François Hélène Geneviève "
        "Anaïs Noël João Conceição Simões Inês Muñoz Íñigo Niccolò Kjær Benoît O\u2019Brien"
    )
    names = western.split()
    assert [one.username for one in read("\n".join(["username", *names]).encode("cp1252"))] == names
    assert caplog.text.count("read as Windows-1252") == 1


ELSEWHERE = {
    "cp1251": "Иван Ян ива Ли anna.Иванова",
    "koi8-r": "Иван",
    "cp1253": "Νίκος Ζωή",
    "cp1255": "דן",
    "cp1250": "Dvořák Jiří Černý Kovač Kočka Zdeněk Łukasz Wałęsa Stępień Petrović Erdős",
    "iso8859-2": "Szűcs Mănescu",
    "cp1254": "Şahin Y\u0131lmaz Doğan",
    "cp1257": "Bērziņš Eglė",
    "cp850": "Müller José zoë Hernández",
    "mac-roman": "Müller José zoë García Jörg",
    "shift_jis": "田中",
    "gbk": "王伟",
}


@pytest.mark.parametrize("encoding", ELSEWHERE)
def test_other_code_pages_ask_for_the_option(read, encoding):
    for name in ELSEWHERE[encoding].split():
        content = f"username\n{name}\n".encode(encoding)
        with pytest.raises(ConfigError, match=r"line 2: .*--encoding"):
            read(content)
        assert read(content, encoding=encoding)[0].username == name


def test_a_code_page_in_a_spare_column_does_not_matter(read):
    assert read("username,full name\nivan,Иван\n".encode("cp1251"))[0].username == "ivan"


def test_the_encoding_option_covers_passwords_and_yields_to_a_byte_order_mark(read):
    for saved in ("cp1252", "utf-8-sig", "utf-16"):
        content = "username,password\nmira,prix€é".encode(saved)
        assert read(content, encoding="Windows-1252")[0].password == "prix€é"


@pytest.mark.parametrize(
    ("saved", "named", "cause"),
    [
        ("utf-8", "cp1252", "line 2: it is UTF-8, not cp1252"),
        ("cp1252", "utf8", "line 2: it is not utf-8"),
        ("utf-8", "utf-16", "not utf-16"),
        ("utf-8", "klingon", "no encoding 'klingon'"),
        ("utf-8", "base64", "no encoding 'base64'"),
    ],
)
def test_a_wrong_option_is_named(read, saved, named, cause):
    with pytest.raises(ConfigError, match=cause):
        read(CLEAN.encode(saved), encoding=named)


def test_any_bytes_give_users_or_a_config_error(read):
    pieces = [
        b"username",
        b"active",
        b"password",
        b"sep=",
        *(bytes([n]) for n in b',;"\n\r\0\xe9 1'),
    ]

    @settings(derandomize=True, max_examples=100, deadline=None, database=None)
    @given(st.lists(st.sampled_from(pieces) | st.binary(max_size=2)))
    def check(parts):
        try:
            users = read(b"username" + b"".join(parts))
        except ConfigError:
            return
        text = "".join(user.username + user.password for user in users)
        assert text.encode(errors="replace").decode() == text  # no byte was left undecoded

    check()


def test_memory_does_not_grow_with_the_file(tmp_path):
    file = tmp_path / "users.csv"
    file.write_text("username,notes\n" + f"mira,{'x' * 4000}\n" * 1000)
    tracemalloc.start()
    try:
        assert sum(1 for _ in reader.read(str(file))) == 1000
        assert tracemalloc.get_traced_memory()[1] < file.stat().st_size / 5
    finally:
        tracemalloc.stop()
