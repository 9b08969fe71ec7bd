"""A day in a notebook."""

from collections.abc import Collection
from html import escape
from typing import TYPE_CHECKING

from hfvol.errors import UsageError
from hfvol.pipeline.results.day_results import DayResults
from hfvol.report.terms import Terms
from hfvol.report.wording import day_facts, headline_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def day_html(day: DayResults) -> str:
    rows = {"Volatility": headline_text(day.summary), **day_facts(day.summary)}.items()
    remarks = [
        *(("Warning", text) for text in day.summary.warnings),
        *(("Note", text) for text in day.summary.notes),
    ]
    cells = "".join(
        f'<tr><th>{escape(label)}</th><td style="text-align: left">{escape(text)}</td></tr>'
        for label, text in (*rows, *remarks)
    )
    return f"<b>{escape(day.label)}</b><table>{cells}</table>"


def day_figures(day: DayResults, names: Collection[str]) -> list["Figure"]:
    import matplotlib.pyplot as plt

    from hfvol.analysis.diagnostics import Diagnostics
    from hfvol.report.figures.bars import bar_picture
    from hfvol.report.figures.day import day_pictures

    terms = Terms.of(day.settings)
    if day.summary.bar_seconds:
        drawn = [bar_picture(day.tables(["clean", "jumps"]))]
    else:
        drawn = day_pictures(Diagnostics(day))
    pictures = {picture.name: picture.in_terms(terms) for picture in drawn}
    if unknown := set(names) - pictures.keys():
        raise UsageError(f"There is no figure {min(unknown)!r}, only {', '.join(pictures)}.")
    return [
        pictures[name].figure(f"{pictures[name].title}: {day.label}", plt.figure)
        for name in names or pictures
    ]
