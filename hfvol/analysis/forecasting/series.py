"""One series to forecast, with where it comes from."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from hfvol.settings import Market


@dataclass(frozen=True)
class DailySeries:
    name: str
    days: pl.Series  # dates, or other keys such as the numbers of the rows, in order
    arguments: dict[str, Any]  # for `forecast`
    simulated: bool = False
    warnings: list[str] = field(default_factory=list)
    day_warnings: list[str] = field(default_factory=list)  # those that its days carry
    # Of a ticker: its days' `stamp`, `bar_seconds` and `overnight_return`, and its market.
    rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    market: Market | None = None
