"""A portfolio's report: its past forecasts, and where its risk lies."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hfvol.analysis.portfolio import Portfolio
from hfvol.report.exhibits import Exhibit
from hfvol.report.figures import style
from hfvol.report.figures.forecasts import against_outcomes
from hfvol.report.figures.style import BLUE, Picture
from hfvol.report.page import Page, write_page
from hfvol.report.wording import gross_amount, holdings_table, portfolio_facts

_MOST_DRAWN = 30  # holdings


def portfolio_report(result: Portfolio, settings: dict[str, Any], folder: Path) -> Path:
    facts, drawn = portfolio_facts(result), min(len(result.tickers), _MOST_DRAWN)
    caption = f"The {drawn} largest shares of the variance. A hedge has a negative one."
    pictures = [Picture("shares", "The risk", caption, partial(_shares, result), 1.2 + drawn / 5)]
    if len(result.past) > 1:
        caption = "Each forecast was made the evening before, from no later day."
        pictures.insert(0, Picture("past", "Past forecasts", caption, partial(_past, result)))
    holdings = Exhibit("holdings", "The holdings", "By their share.", holdings_table(result))
    answer = f"The volatility is {facts.pop('Volatility')}"
    page = Page(result.title, answer, result.warnings, facts, pictures, [holdings], settings)
    return write_page(page, folder)


def _past(result: Portfolio, figure: Figure) -> None:
    axes, days = figure.subplots(), result.past["day"].to_numpy()
    gross = gross_amount(result) or 1
    ratios = result.past["outcome", "forecast"].to_numpy().T / result.variance
    outcome, forecast = result.volatility / gross * np.sqrt(ratios)
    label = style.VOLATILITY + ("\nof the gross amount" if gross > 1 else "")
    against_outcomes(axes, days, forecast, outcome, label)
    style.legend(figure, axes)


def _shares(result: Portfolio, figure: Figure) -> None:
    rows = result.table.sort(result.table["risk_share"].abs()).tail(_MOST_DRAWN).sort("risk_share")
    axes = figure.subplots()
    axes.barh(rows["ticker"].to_list(), 100 * rows["risk_share"].to_numpy(), color=BLUE)
    axes.set(xlabel="share of the portfolio's variance (%)", ylim=(-0.7, len(rows) - 0.3))
