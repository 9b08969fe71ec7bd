"""Each day's covariance matrix and betas from the tickers' days."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from operator import itemgetter

import numpy as np
import polars as pl

from hfvol.analysis.covariance_result import Covariance
from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.ticker_days import open_days
from hfvol.pipeline.stages import choose_stages
from hfvol.remarks import Remark, WarningTally
from hfvol.runtime.arrays import Floats
from hfvol.settings import Covariance as CovarianceSettings
from hfvol.taq.tickers import identity
from hfvol.volatility.covariance.betas import betas_on
from hfvol.volatility.covariance.grid import GridPath, on_grid
from hfvol.volatility.covariance.matrix import correlation_matrix, pair_correlations, with_variances
from hfvol.volatility.covariance.pairs import correlation_by_lag
from hfvol.volatility.covariance.plain import realized_betas, realized_covariance
from hfvol.volatility.daily.classical import grid_returns

_BETAS = {"ticker": pl.String, "beta": pl.Float64, "beta_se": pl.Float64}


@dataclass(frozen=True)
class Stock:
    """What the estimators need of a ticker-day, so that no day's trades stay in memory."""

    path: GridPath
    variance: float
    years: float  # for which its market was open
    five_minute_returns: Floats
    simulated: bool
    fingerprint: str = ""
    digest: str = ""  # of its raw trades

    @classmethod
    def of(cls, results: DayResults) -> "Stock":
        day, summary = results.tables(["clean"]), results.summary
        headline, tape = summary.headline, day.tape_from_open
        return cls(
            path=on_grid(day.robust_price, day.tape.day_seconds),
            variance=headline.variance,
            years=headline.variance / (headline.volatility / 100) ** 2,
            five_minute_returns=grid_returns(tape, tape.log_prices, 300),
            simulated=summary.about.simulated,
            fingerprint=summary.about.fingerprints["clean"],
            digest=day["clean"].provenance.origin.trades,
        )


def daily_covariances(
    job: Job, choice: Choice, market: str | None
) -> Iterator[tuple[Covariance, dict[str, str]]]:
    """Each day's result, and the fingerprints of its tickers' cleaned trades."""
    account, kinds, days_left_out = job.account, set[bool](), list[date]()
    stages = choose_stages("headline", job.settings)
    with open_days(job, choice, stages, also=[market] if market else []) as ticker_days:
        if len(ticker_days.present) < 2:
            raise UsageError("A covariance needs two tickers, or one and a market.")
        if market:  # as it is spelled among the tickers
            [market] = (name for name in ticker_days.present if identity(name) == identity(market))
        lack = "the market and another ticker" if market else "two tickers"
        for day, found in groupby(ticker_days.each(Stock.of, ["clean"]), key=itemgetter(0)):
            stocks = {ticker: stock for _, ticker, stock in found}
            kinds |= {stock.simulated for stock in stocks.values()}
            if len(kinds) > 1:
                raise HfvolError(
                    "The days mix simulated and real trades. Take tickers of one kind."
                )
            if len(stocks) < 2 or (market and market not in stocks):
                days_left_out.append(day)
                continue
            job.progress(f"{day}: the matrix of {len(stocks):,} tickers")
            result = estimate_day(stocks, account.tickers, market, job.settings.covariance)
            for name, remark in (*_overlap_warnings(result), *_twin_warnings(stocks)):
                account.visits[day][name].remarks.append(remark)
            own = account.on(day)
            result = replace(result, warnings=own.warnings, dates=[day], left_out=own.left_out)
            yield result, {name: stock.fingerprint for name, stock in stocks.items()}
    tally = WarningTally()
    for day in days_left_out:
        tally.add(str(day), [Remark("day_left_out", f"The day is left out: it needs {lack}.")])
    account.other_warnings += tally.lines()


def estimate_day(
    stocks: Mapping[str, Stock], names: list[str], market: str | None, settings: CovarianceSettings
) -> Covariance:
    """The matrix of those `names` that are among the `stocks`, which include the market."""
    tickers = [name for name in names if name in stocks]
    listed = [stocks[name] for name in tickers]
    paths = [stock.path for stock in listed]
    betas: Floats = np.zeros(0)
    errors: Floats = np.zeros(0)
    market_variance = stocks[market].variance if market else 0.0
    if settings.method == "rv5":
        returns = np.array([stock.five_minute_returns for stock in listed])
        matrix, pairs = realized_covariance(returns)
        if market:
            of_market = stocks[market].five_minute_returns
            market_variance = float(of_market @ of_market)
            betas, errors = realized_betas(returns, of_market)
    else:
        pairs, sampling = pair_correlations(paths)
        correlations = correlation_matrix(pairs, sampling, shrink=settings.shrink)
        matrix = with_variances(correlations, np.array([stock.variance for stock in listed]))
        if market:
            betas, errors = betas_on(stocks[market].path, paths)
            if market in tickers:
                betas[tickers.index(market)], errors[tickers.index(market)] = 1, 0
    # With a single ticker, the market is the other of the pair.
    lags, means = correlation_by_lag(
        paths if len(paths) > 1 else [stock.path for stock in stocks.values()]
    )
    return Covariance(
        tickers,
        matrix,
        pl.DataFrame([tickers if market else [], betas, errors], _BETAS, orient="col").fill_nan(
            None
        ),
        listed[0].simulated,
        pl.DataFrame({"lag": lags, "correlation": means}),
        market=market,
        pair_correlation=pairs,
        _years=np.array([stock.years for stock in listed]),
        _market_variance=market_variance,
    )


def _overlap_warnings(result: Covariance) -> Iterable[tuple[str, Remark]]:
    without_beta = set(result.betas.filter(pl.col("beta").is_null())["ticker"])
    for name, is_unknown in zip(result.tickers, np.isnan(result.pair_correlation), strict=True):
        if is_unknown.any() or name in without_beta:
            other = result.market if name in without_beta else result.tickers[is_unknown.argmax()]
            text = (
                f"It trades together with {other} for too short a time to measure the pair. Its "
                "pair_correlation or beta is null, and the matrix has what the others imply."
            )
            yield name, Remark("no_overlap", text)


def _twin_warnings(stocks: Mapping[str, Stock]) -> Iterable[tuple[str, Remark]]:
    first_with: dict[str, str] = {}
    for name, stock in stocks.items():
        if stock.digest and (twin := first_with.setdefault(stock.digest, name)) != name:
            text = (
                f"Its trades are the very same as those of {twin}. Was one file without a ticker "
                "column run under both names?"
            )
            yield name, Remark("same_trades", text)


def pairs_table(result: Covariance) -> pl.DataFrame:
    """As it is saved. Scripts pick columns by position, so the newest comes last."""
    table = result.table
    return table.insert_column(
        table.width - 1, pl.repeat(result.simulated, len(table), eager=True).alias("simulated")
    )
