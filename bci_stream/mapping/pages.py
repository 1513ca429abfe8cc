"""What the mapping reports share."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Literal

from bci_stream.mapping.group import Group
from bci_stream.mapping.summaries import Document, people_table, warnings_of
from bci_stream.report.page import Page


def start_page(title: str, group: Group) -> Page:
    return Page(f"{title}: {group.name}", group.describe())


def add_warnings(page: Page, document: Document) -> None:
    for headline, detail in warnings_of(document):
        page.verdict(headline, detail, "bad")


def add_viewer(page: Page, name: Literal["slices", "dipole"], document: object) -> None:
    def text(file: str) -> str:
        return files(__package__).joinpath("viewers").joinpath(file).read_text(encoding="utf-8")

    page.trusted_style(text("viewer.css"))
    page.data("viewer-data", document)
    page.trusted_html(f'<div class="viewer">{text(f"{name}.html")}{text("player.html")}</div>')
    page.trusted_script(text("player.js") + text(f"{name}.js"))


def add_notes(page: Page, document: Document, notes: Sequence[str]) -> None:
    headings, people = people_table(document)
    if people:
        page.section("The people")
        page.table(headings, people)
    page.section("Method and limits")
    page.items([*notes, *document["notes"]])
