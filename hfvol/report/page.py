"""One offline HTML file, and its figures and tables as files of their own on request."""

import base64
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hfvol.report.exhibits import Exhibit
from hfvol.report.figures.style import Picture
from hfvol.report.templates import render
from hfvol.report.terms import Terms
from hfvol.runtime.files import write_whole
from hfvol.tables.export import save_table


@dataclass(frozen=True)
class Page:
    label: str
    answer: str
    warnings: list[str]
    facts: dict[str, str]
    pictures: list[Picture]
    exhibits: list[Exhibit]
    settings: dict[str, Any]
    leading: Exhibit | None = None  # a table that is part of the answer
    notes: list[str] = field(default_factory=list)
    back: str = ""  # the address of the market's page

    def in_terms(self, terms: Terms) -> "Page":
        return replace(
            self,
            pictures=[picture.in_terms(terms) for picture in self.pictures],
            exhibits=[exhibit.in_terms(terms) for exhibit in self.exhibits],
            leading=self.leading and self.leading.in_terms(terms),
        )

    @property
    def sections(self) -> list[Picture | Exhibit]:
        """In the order of the page. The leading table follows the first picture."""
        leading = [self.leading] if self.leading else []
        return [*self.pictures[:1], *leading, *self.pictures[1:], *self.exhibits]

    @property
    def all_exhibits(self) -> list[Exhibit]:
        return [self.leading, *self.exhibits] if self.leading else self.exhibits


def write_page(page: Page, folder: Path, exports: Collection[str] = ()) -> Path:
    """`exports` may hold "pdf" and "png" for the figures, and "csv" and "latex" for the tables."""
    images = {}
    for picture in page.pictures:
        rendered = picture.render(["png", "pdf"] if "pdf" in exports else ["png"], page.label)
        images[picture.name] = base64.b64encode(rendered["png"]).decode()
        for suffix in rendered.keys() & set(exports):
            write_whole(folder / "figures" / f"{picture.name}.{suffix}", rendered[suffix])
    for exhibit in page.all_exhibits:
        if "csv" in exports:
            save_table(exhibit.table, folder / "tables" / f"{exhibit.name}.csv")
        if "latex" in exports:
            write_whole(folder / "tables" / f"{exhibit.name}.tex", exhibit.latex(page.label))
    write_whole(folder / "report.html", render("page.html", page=page, images=images))
    return folder / "report.html"
