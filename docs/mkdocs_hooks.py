"""Copy the files that the manual links to outside docs/ into the site, and redirect the links.

The links are written to work in the repository, and MkDocs follows only those inside docs/.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
_LINKED_FILE = re.compile(r"(?<=\]\()[^():#]+(?=[)#])")


def _place_in_site(file: Path) -> str:
    if file.is_relative_to(DOCS):
        return file.relative_to(DOCS).as_posix()
    # Browsers show a .txt file, where they would download a .py or an .ini.
    suffix = "" if file.suffix == ".md" else ".txt"
    return f"repository/{file.relative_to(DOCS.parent).as_posix()}{suffix}"


def on_files(files: Files, config: MkDocsConfig) -> None:
    for page in files.documentation_pages():
        for link in _LINKED_FILE.findall(page.content_string):
            target = (Path(page.abs_src_path).parent / link).resolve()
            place = _place_in_site(target)
            if not target.is_relative_to(DOCS) and target.is_file() and place not in files.src_uris:
                files.append(File.generated(config, place, abs_src_path=str(target)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    def redirected(link: re.Match[str]) -> str:
        target = (Path(page.file.abs_src_path).parent / link[0]).resolve()
        return posixpath.relpath(_place_in_site(target), posixpath.dirname(page.file.src_uri))

    return _LINKED_FILE.sub(redirected, markdown)
