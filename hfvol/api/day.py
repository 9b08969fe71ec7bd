"""`hfvol.run` and `hfvol.measure`, the `Day` that they return, and that day's diagnostics."""

import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from hfvol.errors import warn_the_caller
from hfvol.pipeline.inputs.arrays import rows_in_hand
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.results.other_settings import replacement_note
from hfvol.pipeline.running.day import complete_day, open_runner
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.stages import choose_stages
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.pipeline.storage.store import MemoryStore, Store
from hfvol.remarks import doubts_in
from hfvol.settings import load_settings
from hfvol.taq.calendar import parse_day

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Day:
    """One ticker-day's results, as `hfvol.run` and `hfvol.measure` return them.

    The headline is hfvol's estimate of the day's volatility from open to close, jumps included.
    Tables are polars frames. Those of a stored day are read from `folder` each time they are used.

    Example:
        >>> day = hfvol.run("2024-10-14", "SIM", data=samples)
        >>> day.spot.columns[:2], day.summary["trades"]
        (['time', 'volatility'], 400)
    """

    def __init__(self, results: DayResults) -> None:
        self._results = results

    @property
    def folder(self) -> Path | None:
        """Where the day's files are; None for a day that is held in memory."""
        return self._results.folder

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json has."""
        return self._results.summary.record

    @property
    def volatility(self) -> float:
        """The headline, in percent a year."""
        return self._results.summary.headline.volatility

    @property
    def volatility_se(self) -> float:
        """The headline's standard error, in percentage points."""
        return self._results.summary.headline.volatility_se

    @property
    def volatility_lag(self) -> float:
        """The headline's long lag, in seconds."""
        return self._results.summary.headline.volatility_lag

    @property
    def variance(self) -> float:
        """The headline as the variance of the log price over the trading day."""
        return self._results.summary.headline.variance

    @property
    def simulated(self) -> bool:
        """Whether the trades were simulated."""
        return self._results.summary.about.simulated

    @property
    def warnings(self) -> list[str]:
        """What questions the numbers."""
        return self._results.summary.warnings

    @property
    def notes(self) -> list[str]:
        """Routine remarks, such as that there is no history yet."""
        return self._results.summary.notes

    @cached_property
    def signature(self) -> pl.DataFrame:
        """The volatility in percent a year, by filter and lag."""
        return self.table("signature")

    @property
    def spot(self) -> pl.DataFrame:
        """The spot volatility at each trade, in percent a year."""
        return self.table("spot")

    @property
    def classical(self) -> pl.DataFrame:
        """The classical measures, as variances over the day."""
        return self.table("classical")

    @property
    def jumps(self) -> pl.DataFrame:
        """A row per large move: time, size (a log return), statistic, kind, duration, variance."""
        return self.table("jumps")

    @property
    def quotes(self) -> pl.DataFrame:
        """A row for each change of the best quotes: time, bid, ask, bid_size and ask_size.

        From a file that lists trades among its quotes it also has trade_price, and a row for each
        trade that follows a change with the same stamp.
        """
        return self.table("quotes")

    @property
    def liquidity(self) -> pl.DataFrame:
        """A row for each cleaned trade: time, the bid and ask it met, and side (1 is a buy)."""
        return self.table("liquidity")

    def table(self, name: str) -> pl.DataFrame:
        """Any stage's table.

        Args:
            name: The stage, such as "clean", "huber" or "direction".

        Returns:
            Its table. Most have a row for each cleaned trade.
        """
        return self._results.frame(name)

    def plot(self, *names: str) -> list["Figure"]:
        """Draw the report's figures with pyplot.

        Args:
            *names: Such as "signature" or "spot_volatility". By default, all of them.

        Returns:
            The figures, in that order.
        """
        from hfvol.report.notebook import day_figures

        return day_figures(self._results, names)

    def __repr__(self) -> str:
        headline = f"{self.volatility:.2f} ± {self.volatility_se:.2f}"
        return f"Day({self._results.label}: volatility {headline})"

    def _repr_html_(self) -> str:
        from hfvol.report.notebook import day_html

        return day_html(self._results)

    def _diagnostics(self) -> dict[str, pl.DataFrame]:
        from hfvol.analysis.diagnostics import Diagnostics

        return Diagnostics(self._results).save()


def run(
    day: str | date | None = None,
    ticker: str | None = None,
    *,
    data: Any = None,
    out: str | os.PathLike[str] | None = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
    only: str | Iterable[str] | None = None,
    quotes: Any = None,
) -> Day:
    """Measure one ticker's day from its raw trades, as `hfvol run` does.

    It writes each stage's table and summary.json to `out`/TICKER/DAY, for this day and for the
    earlier days that serve as its history. What is there and up to date is not computed again.

    Args:
        day: The trading day, such as "2024-10-16". It may be left out if the data has only one.
        ticker: Such as "NVDA" or "BRK.B". It may be left out if the data has only one.
        data: A file, folder or glob of trades, or a polars or pandas frame of them. By default
            the environment's HFVOL_DATA, the setting input.data, or ./data.
        out: The folder for results. With None nothing is kept on disk, and no history is used.
        config: A preset ("default", "paper", "crypto", "fx"), a TOML file, or a day's summary.json
            for the settings that made that day.
        settings: Single settings, such as {"huber.half_life": 6}.
        force: Compute the day again even if it is up to date.
        only: Stages such as "headline,jumps". These, the headline and what they need are computed.
            By default every stage is.
        quotes: Quotes, given as `data` is. They add the spreads and the midpoints' volatility.

    Returns:
        A `Day`. Its `.volatility` is in percent a year.

    Raises:
        HfvolError: With the cause and the cure, for anything wrong with the call or the data.

    Example:
        >>> hfvol.run("2024-10-14", "SIM", data=samples, only="headline")
        Day(SIM 2024-10-14, SIMULATED: volatility ...)
    """
    chosen = load_settings(config, settings)
    options = {"quotes": quotes}
    stages = choose_stages(only, chosen, options)
    choice = Choice(() if ticker is None else [ticker], None if day is None else parse_day(day))
    with _store_in(out) as store:
        ticker, wanted = choice.resolve_one(data, store, chosen, options=options)
        with open_runner(
            ticker, [wanted], data, store, chosen, stages=stages.names, options=options
        ) as runner:
            results = complete_day(runner, wanted, stages, force=force)
    if changes := runner.replaced_settings.get(wanted):
        logging.getLogger("hfvol").warning(f"note: {replacement_note(changes)}")
    return Day(results)


@contextmanager
def _store_in(out: str | os.PathLike[str] | None) -> Iterator[Store]:
    if out is not None:
        yield FolderStore(Path(out).expanduser().absolute())
        return
    # Reading needs scratch space, for the rows of a large file that are set aside.
    with tempfile.TemporaryDirectory() as scratch:
        yield MemoryStore(Path(scratch))


def measure(
    times: Any,
    prices: Any = None,
    *,
    day: str | date | None = None,
    only: str | Iterable[str] | None = None,
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Day:
    """Measure one day of trades that you have in memory. Nothing is written.

    The numbers are those that `hfvol.run` gives for a day without history.

    Args:
        times: The trades' times, from NumPy, polars, pandas or Arrow. NumPy's datetimes and
            numbers since 1970 are UTC. Other datetimes and text without a zone are the market's,
            and so are seconds since midnight. The settings columns.zone and columns.epoch name
            another clock. Without `prices`, this is a pandas series of prices indexed by time, or
            a frame of trades.
        prices: The trades' prices, in any currency.
        day: The trading day. Seconds since midnight need it, and so do times of several days.
        only: Stages, as for `hfvol.run`. "headline" is the fastest.
        config, settings: As for `hfvol.run`. The market is New York's unless they name another.

    Returns:
        A `Day` that holds its tables in memory. Each of its warnings is also raised as an
        `HfvolWarning`.

    Raises:
        HfvolError: If most times lie outside the trading hours, or the trades are too few.

    Example:
        >>> seconds = np.linspace(34_200, 57_599, 5000)
        >>> walk = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01 / 5000**0.5, 5000).cumsum())
        >>> day = hfvol.measure(seconds, walk, day="2024-10-16", only="headline")
        >>> 14 < day.volatility < 18  # 1% a day is 15.9% a year
        True
    """
    chosen = load_settings(config, settings)
    stages = choose_stages(only, chosen)
    ticker, found, raw = rows_in_hand(
        times, prices, None if day is None else parse_day(day), chosen
    )
    runner = Runner(ticker, Supply.of_rows(ticker, found, raw, chosen))
    results = complete_day(runner, found, stages)
    warn_the_caller(remark.text for remark in doubts_in(results.summary.remarks))
    return Day(results)


def diagnostics(day: Day) -> dict[str, pl.DataFrame]:
    """The tables behind a day's report, such as the sizes and tails of the filters' residuals.

    Those of a stored day are also written to its folder, under diagnostics/.

    Args:
        day: A day that was run with every stage.

    Returns:
        The tables by name. Prices and residuals in them are in cents.

    Example:
        >>> tables = hfvol.diagnostics(hfvol.run("2024-10-14", "SIM", data=samples))
        >>> tables["residual_sizes"]["filter"].to_list()
        ['linear', 'median', 'huber']
    """
    return day._diagnostics()
