"""What `hfvol.covariance` returns, and its sum over days."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from html import escape

import numpy as np
import polars as pl

from hfvol.errors import HfvolError
from hfvol.pipeline.running.account import Account
from hfvol.remarks import labelled
from hfvol.runtime.arrays import Floats

_SHOWN = 20  # tickers, in a notebook


@dataclass(frozen=True, eq=False)
class Covariance:
    """What `hfvol.covariance` returns.

    Attributes:
        tickers: The order of the rows and columns.
        matrix: The covariance of log returns from open to close; over several days, their sum. It
            is positive definite, and its diagonal is the headlines' variances.
        betas: `ticker`, `beta` and `beta_se`. It is empty without a market.
        market: The ticker that the betas are taken against.
        pair_correlation: Each pair's correlation from those two stocks alone, before the matrix is
            cleaned of noise. It is NaN if the two hardly trade at the same time.
        by_lag: The mean correlation at each short lag, in seconds.
        days: For a sum over days, each day's own result.
        dates: The days that went into it.
        left_out: The ticker, day and cause of each ticker-day that failed or has no data.
        simulated: Whether the trades were simulated.
        warnings: What questions the numbers.

    Example:
        >>> hfvol.covariance(tickers="ALPACA,LSEG", data=samples / "vendors").table.columns
        ['ticker', 'other', 'covariance', 'correlation', 'pair_correlation']
    """

    tickers: list[str]
    matrix: Floats = field(repr=False)
    betas: pl.DataFrame = field(repr=False)
    simulated: bool
    by_lag: pl.DataFrame = field(repr=False)
    days: dict[date, "Covariance"] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    market: str | None = field(default=None, kw_only=True)
    dates: list[date] = field(default_factory=list, repr=False, kw_only=True)
    left_out: list[tuple[str, date, str]] = field(default_factory=list, repr=False, kw_only=True)
    pair_correlation: Floats = field(repr=False, kw_only=True)
    _years: Floats = field(repr=False, kw_only=True)  # for which each ticker's market was open
    _market_variance: float = field(repr=False, kw_only=True)

    @cached_property
    def correlation(self) -> Floats:
        """The correlations in `matrix`."""
        deviations = np.sqrt(np.diag(self.matrix))
        return self.matrix / np.outer(deviations, deviations)

    @property
    def volatilities(self) -> Floats:
        """Each ticker's, in percent a year, annualised as the headline is."""
        return np.asarray(100 * np.sqrt(np.diag(self.matrix) / self._years))

    @property
    def table(self) -> pl.DataFrame:
        """A row for each ordered pair, the diagonal included."""
        names, places = pl.Series(self.tickers), np.arange(len(self.tickers))
        return pl.DataFrame(
            {
                "ticker": names.gather(np.repeat(places, len(places))),
                "other": names.gather(np.tile(places, len(places))),
                "covariance": self.matrix.ravel(),
                "correlation": self.correlation.ravel(),
                "pair_correlation": pl.Series(self.pair_correlation.ravel(), nan_to_null=True),
            }
        )

    def _repr_html_(self) -> str:
        shown = pl.DataFrame(self.correlation[:_SHOWN, :_SHOWN].round(2), self.tickers[:_SHOWN])
        label = labelled(f"Correlations of {len(self.tickers)} tickers", self.simulated)
        shown.insert_column(0, pl.Series("ticker", self.tickers[:_SHOWN]))
        warnings = "".join(f"<p>Warning: {escape(text)}</p>" for text in self.warnings)
        return f"<b>{label}</b>{shown._repr_html_()}{warnings}"


def sum_over_days(days: dict[date, Covariance], account: Account) -> Covariance:
    """Over the tickers that every day has. A day's beta counts by its market's variance."""
    results = list(days.values())
    everywhere = set.intersection(*(set(result.tickers) for result in results))
    tickers = [name for name in results[0].tickers if name in everywhere]
    if absent := sorted({name for result in results for name in result.tickers} - everywhere):
        text = f"The sum leaves out {', '.join(absent)}, which some days lack."
        account.other_warnings.append(text)
    if not tickers:
        raise HfvolError("No ticker has results on all of the days. Take a shorter range.")

    matrix, of_pairs, own_variances = np.zeros((3, len(tickers), len(tickers)))
    years = np.zeros(len(tickers))
    for result in results:
        places = np.flatnonzero(np.isin(result.tickers, tickers))
        square = np.ix_(places, places)
        variances, correlations = np.diag(result.matrix)[places], result.pair_correlation[square]
        matrix += result.matrix[square]
        years += result._years[places]
        of_pairs += np.nan_to_num(correlations) * np.sqrt(np.outer(variances, variances))
        own_variances += np.where(np.isnan(correlations), 0, variances[:, None])
    scales = np.sqrt(own_variances * own_variances.T)

    weight = (
        pl.col("market_variance")
        / pl.col("market_variance").filter(pl.col("beta").is_not_null()).sum()
    )
    has_beta = pl.col("beta").is_not_null().any()
    betas = (
        pl.concat(
            result.betas.with_columns(market_variance=result._market_variance) for result in results
        )
        .filter(pl.col("ticker").is_in(tickers))
        .group_by("ticker", maintain_order=True)
        .agg(
            beta=pl.when(has_beta).then((weight * pl.col("beta")).sum()),
            beta_se=pl.when(has_beta).then(((weight * pl.col("beta_se")) ** 2).sum().sqrt()),
        )
    )
    return Covariance(
        tickers,
        matrix,
        betas,
        results[0].simulated,
        pl.concat(result.by_lag for result in results).group_by("lag").mean().sort("lag"),
        days,
        account.warnings,
        dates=list(days),
        left_out=account.left_out,
        market=results[0].market,
        pair_correlation=of_pairs / np.where(scales > 0, scales, np.nan),
        _years=years,
        _market_variance=sum(result._market_variance for result in results),
    )
