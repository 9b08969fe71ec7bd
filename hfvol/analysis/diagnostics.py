"""The paper's tables for one ticker-day. Prices and residuals are in hundredths: "cents"."""

from collections.abc import Callable
from functools import cached_property

import msgspec
import numpy as np
import polars as pl

from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.stages.quotes import quoted_day
from hfvol.pipeline.storage.parquet import write_table
from hfvol.pipeline.storage.provenance import fingerprint_of
from hfvol.runtime.arrays import Floats, dot
from hfvol.runtime.clock import SECOND
from hfvol.settings import Settings
from hfvol.taq.calendar import is_us_stock_market
from hfvol.volatility.daily.two_lags import overlapping_squares
from hfvol.volatility.filtering import noise
from hfvol.volatility.filtering.direction import WARM_UP_SECONDS
from hfvol.volatility.filtering.prices import huber_filter
from hfvol.volatility.sampling import grid_of
from hfvol.volatility.signature.returns import earlier_trades
from hfvol.volatility.tape import FILTERS

TRADE_LAGS = (1, 2, 5, 10, 25)
TIME_LAGS = (0.1, 1.0, 5.0, 10.0, 60.0, 900.0)
LEVELS = (0.8, 0.9, 0.95, 0.99)
STALE_SECONDS = (0.001, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 60.0)
_MOST_TRACED = 2000  # outliers, back through the quotes
_SPREAD_SECONDS = 300
_LONGEST_HILL_LAG = 10  # beyond it the largest returns are one move counted many times
_SUBSAMPLES = 12
_SUBSAMPLE_TRADES = 25_000
_REPRICING_CENTS = 10
_BIN_SECONDS = 120
_RANGE_CENTS = 10


def units_per_cent(settings: Settings, cents: Floats) -> float:
    """Figures show cents for a US stock, and else basis points of the day's median price."""
    return 1.0 if is_us_stock_market(settings.market) else 1e4 / float(np.median(cents))


class Diagnostics:
    def __init__(self, day: DayResults) -> None:
        self.day, self.stages = day, day.tables()
        self.tape, self.half_life = self.stages.tape, self.stages.settings.huber.half_life
        logs = {"trades": self.tape.log_prices, **self.stages.filtered_prices()}
        self.prices = {name: noise.cents(logs[name]) for name in FILTERS}
        self.residuals = {name: self.prices["trades"] - self.prices[name] for name in FILTERS[1:]}
        self.thresholds = self.stages.array("scale", "threshold") * self.prices["huber"]
        self.per_cent = units_per_cent(day.settings, self.prices["huber"])
        self.signs = self.stages.array("huber", "outlier")
        self.quoted = quoted_day(self.stages) if "liquidity" in self.stages.tables else None
        self.has_trades_and_quotes = bool(self.quoted) and day.settings.input.price == "trades"

    @cached_property
    def tables(self) -> dict[str, pl.DataFrame]:
        makers = [*_TABLES, Diagnostics.spreads_by_time] if self.quoted else list(_TABLES)
        if self.has_trades_and_quotes:
            makers += [Diagnostics.midpoint_signature, Diagnostics.stale_outliers]
        return {make.__name__: _tidy(make(self)) for make in makers}

    def save(self) -> dict[str, pl.DataFrame]:
        if self.day.folder is None:
            return self.tables
        inputs, stored = self.day.summary.about.fingerprints, self.stages["clean"].provenance
        for name, table in self.tables.items():
            provenance = msgspec.structs.replace(
                stored,
                stage=name,
                fingerprint=fingerprint_of(name, inputs),
                settings=self.day.summary.about.settings,
                inputs=inputs,
                notes={},
            )
            write_table(self.day.folder / "diagnostics" / f"{name}.parquet", table, provenance)
        return self.tables

    def _thresholds_of(self, name: str) -> Floats | None:
        return self.thresholds if name == "huber" else None

    def _scores(self, name: str) -> Floats:
        residuals = self.residuals[name]
        return (
            np.sign(residuals)
            if name == "median"
            else noise.scores(residuals, self._thresholds_of(name))
        )

    def differences_by_trades(self) -> pl.DataFrame:
        rows = []
        for name, prices in self.prices.items():
            lags = tuple(lag for lag in TRADE_LAGS if lag < len(prices) - 1)
            for lag, acf in zip(lags, noise.autocorrelations(np.diff(prices), lags), strict=True):
                differences = (prices[lag:] - prices[:-lag]) / np.sqrt(lag)
                rows.append({"filter": name, "trades": lag, **_sizes(differences), "acf": acf})
                rows[-1]["tail_index"] = noise.hill_index(differences)
        return pl.DataFrame(rows)

    def differences_by_time(self) -> pl.DataFrame:
        rows = []
        for lag in TIME_LAGS:
            earlier, twice = earlier_trades(self.tape, lag), earlier_trades(self.tape, 2 * lag)
            spans = self.tape.seconds - self.tape.seconds[earlier]
            for name, prices in self.prices.items():
                returns, before = prices - prices[earlier], prices[earlier] - prices[twice]
                rows.append(
                    {
                        "filter": name,
                        "lag": lag,
                        **_sizes(returns[spans > 0] / np.sqrt(spans[spans > 0])),
                        "adjacent_correlation": correlation(returns, before),
                        "tail_index": noise.hill_index(returns)
                        if lag <= _LONGEST_HILL_LAG
                        else None,
                    }
                )
        signature = self.day.frame("signature").select("filter", "lag", "volatility")
        table = pl.DataFrame(rows).join(signature, ["filter", "lag"], "left")
        return table.sort(pl.col("filter").cast(pl.Enum(FILTERS)), "lag")

    def residual_sizes(self) -> pl.DataFrame:
        rows = []
        for name, residuals in self.residuals.items():
            # The median sits on the price grid, which makes its standard error meaningless.
            error = None
            if name != "median":
                error = noise.standard_error(residuals, self._thresholds_of(name), self.half_life)
            rows.append(
                {
                    "filter": name,
                    "mean_absolute_cents": np.abs(residuals).mean(),
                    "deviation_cents": residuals.std(),
                    "score_tail_index": noise.hill_index(residuals) if name == "linear" else np.inf,
                    "psi_cents": error,
                    "psi_bp": error and 1e4 * error / self.prices["trades"][-1],
                }
            )
        return pl.DataFrame(rows)

    def score_autocorrelations(self) -> pl.DataFrame:
        by_filter = {
            name: noise.autocorrelations(self._scores(name), TRADE_LAGS) for name in self.residuals
        }
        return pl.DataFrame({"trades": TRADE_LAGS, **by_filter})

    def error_intervals(self) -> pl.DataFrame:
        parts = []
        for name in ("linear", "huber"):
            arguments = (self.residuals[name], self._thresholds_of(name), self.half_life)
            low, high = noise.error_intervals(*arguments, LEVELS).T
            parts.append({"filter": name, "level": LEVELS, "low_cents": low, "high_cents": high})
        return pl.concat(map(pl.DataFrame, parts))

    def rolling_psi(self) -> pl.DataFrame:
        """Over 100,000 trades as in the paper, or a tenth of a smaller day."""
        window = min(100_000, max(10, len(self.tape) // 10))
        lasts, errors = noise.rolling_standard_error(
            self.residuals["huber"], self.thresholds, self.half_life, window, max(1, window // 100)
        )
        times = self.stages["clean"].frame["time"].gather(lasts)
        basis_points = 1e4 * errors / self.prices["huber"][lasts]
        return pl.DataFrame(
            {"time": times, "window": window, "psi_cents": errors, "psi_bp": basis_points}
        )

    def hill_curve(self) -> pl.DataFrame:
        counts = np.unique(np.geomspace(5, max(6, len(self.tape) // 20), 150).astype(int))
        indices = noise.hill_curve(self.residuals["huber"], counts)
        return pl.DataFrame(
            {"largest": counts, "share": counts / len(self.tape), "tail_index": indices}
        )

    def residual_concentration(self) -> pl.DataFrame:
        sizes = np.sort(np.abs(self.residuals["huber"]))[::-1]
        counts = np.array([count for count in (1, 10, 100, 1000) if count < len(sizes)])
        shares = {
            f"share_of_{name}": np.cumsum(values[:1000])[counts - 1] / values.sum()
            for name, values in (("squares", sizes**2), ("absolute_values", sizes))
        }
        return pl.DataFrame({"largest": counts, **shares})

    def tail_checks(self) -> pl.DataFrame:
        residuals, seconds, prices = (
            self.residuals["huber"],
            self.tape.seconds,
            self.prices["huber"],
        )
        later = np.searchsorted(seconds, seconds + 1, side="right") - 1
        moves = prices[later] - prices[earlier_trades(self.tape, 1)]
        calm = np.abs(moves) * self.per_cent <= _REPRICING_CENTS
        slower = msgspec.structs.replace(self.stages.settings.huber, half_life=2 * self.half_life)
        smoother = huber_filter(self.tape, self.stages.array("scale", "threshold"), slower)
        samples = {
            "all trades": residuals,
            "divided by the threshold": residuals / self.thresholds,
            "repricing windows removed": residuals[calm],
            "every 10th trade": residuals[::10],
            "twice the half-life": self.prices["trades"] - noise.cents(smoother),
            "without the two largest": residuals[np.argpartition(np.abs(residuals), -2)[:-2]],
        }
        rows = [(name, len(sample), noise.hill_index(sample)) for name, sample in samples.items()]
        rng, size = np.random.default_rng(0), min(_SUBSAMPLE_TRADES, len(residuals) // 2)
        indices = [noise.hill_index(rng.choice(residuals, size, False)) for _ in range(_SUBSAMPLES)]
        for word, pick in (("lowest", min), ("highest", max)):
            index = pick(filter(None, indices), default=None)
            rows.append((f"{word} of {_SUBSAMPLES} random subsamples", size, index))
        return pl.DataFrame(
            rows, {"check": pl.String, "trades": pl.Int64, "tail_index": pl.Float64}, orient="row"
        )

    def outliers_by_venue(self) -> pl.DataFrame:
        sign, trades = pl.col("sign"), pl.col("trades")
        outliers = pl.col("above") + pl.col("below")
        return (
            pl.DataFrame({"exchange": self.stages["clean"].frame["exchange"], "sign": self.signs})
            .group_by("exchange")
            .agg(trades=pl.len(), above=(sign > 0).sum(), below=(sign < 0).sum())
            .with_columns(
                outlier_rate=outliers / trades,
                share_of_trades=trades / trades.sum(),
                share_of_outliers=outliers / outliers.sum(),
            )
            .sort("trades", "exchange", descending=[True, False])
        )

    def direction_bins(self) -> pl.DataFrame:
        """By 2 minutes: the Huber price's move, and the share of outliers that lie above it."""
        count = max(1, round(self.tape.day_seconds / _BIN_SECONDS))
        bins = np.minimum(self.tape.seconds // _BIN_SECONDS, count - 1).astype(int)
        lasts = np.maximum(np.searchsorted(bins, np.arange(count + 1)) - 1, 0)
        signs = self.signs * (self.tape.seconds >= WARM_UP_SECONDS)
        above, below = (np.bincount(bins[signs == sign], minlength=count) for sign in (1, -1))
        moves = np.diff(self.prices["huber"][lasts])
        table = pl.DataFrame(
            {
                "start_seconds": np.arange(count) * _BIN_SECONDS,
                "move_cents": moves,
                "above": above,
                "below": below,
            }
        )
        return table.with_columns(share_above=pl.col("above") / (pl.col("above") + pl.col("below")))

    def direction_by_move(self) -> pl.DataFrame:
        share, width = pl.col("share_above"), _RANGE_CENTS / self.per_cent
        middle = ((pl.col("move_cents") / width).floor() + 0.5) * width
        return (
            self.direction_bins()
            .filter(share.is_not_nan())
            .group_by(move_cents=middle)
            .agg(share.mean(), bins=pl.len(), standard_error=share.std() / pl.len().sqrt())
            .sort("move_cents")
        )

    def spreads_by_time(self) -> pl.DataFrame:
        """In basis points, by 5 minutes."""
        assert self.quoted
        edges = grid_of(self.tape.day_seconds, _SPREAD_SECONDS)
        return pl.DataFrame(
            {"start_seconds": edges[:-1] / SECOND, **self.quoted.spreads_between(edges)}
        )

    def midpoint_signature(self) -> pl.DataFrame:
        """The volatility from all overlapping returns of the midpoint, at the signature's lags."""
        assert self.quoted
        schema = {"lag": pl.Float64, "volatility": pl.Float64}
        tape, rows = self.quoted.midpoints, []
        if not tape:
            return pl.DataFrame(schema=schema)
        for lag in self.stages["signature"].frame["lag"].unique().sort():
            steps = min(max(round(lag / 0.1), 1), 10)
            grid = np.arange(tape.seconds[0], tape.seconds[-1], max(lag / steps, 0.01))
            path = tape.log_prices[np.searchsorted(tape.seconds, grid, side="right") - 1]
            variance = overlapping_squares(np.diff(path), steps) / steps
            rows.append((lag, float(tape.annualised(variance / tape.span))))
        return pl.DataFrame(rows, schema, orient="row")

    def stale_outliers(self) -> pl.DataFrame:
        """Of the outliers outside the quotes, the share that was inside within so many seconds."""
        assert self.quoted
        outside = np.flatnonzero(self.quoted.trades.is_outside & (self.signs != 0))
        traced = outside[:: 1 + len(outside) // _MOST_TRACED]
        ages = self.quoted.trades.seconds_since_inside(traced, STALE_SECONDS[-1])
        shares = [np.mean(ages <= seconds) if len(ages) else np.nan for seconds in STALE_SECONDS]
        return pl.DataFrame({"seconds": STALE_SECONDS, "share_inside_since": shares}).with_columns(
            outliers=int(np.count_nonzero(self.signs)), outside_quotes=len(outside)
        )


_TABLES: tuple[Callable[[Diagnostics], pl.DataFrame], ...] = (
    Diagnostics.differences_by_trades,
    Diagnostics.differences_by_time,
    Diagnostics.residual_sizes,
    Diagnostics.score_autocorrelations,
    Diagnostics.error_intervals,
    Diagnostics.rolling_psi,
    Diagnostics.hill_curve,
    Diagnostics.residual_concentration,
    Diagnostics.tail_checks,
    Diagnostics.outliers_by_venue,
    Diagnostics.direction_bins,
    Diagnostics.direction_by_move,
)


def _tidy(table: pl.DataFrame) -> pl.DataFrame:
    """What has no value is null, in a column of floats."""
    return table.cast({pl.Null: pl.Float64}).fill_nan(None)


def _sizes(values: Floats) -> dict[str, float]:
    root_mean_square = np.sqrt(dot(values, values) / len(values))
    return {
        "mean_absolute_cents": np.abs(values).mean(),
        "root_mean_square_cents": root_mean_square,
    }


def correlation(one: Floats, other: Floats) -> float | None:
    if len(one) < 3:
        return None
    one, other = one - one.mean(), other - other.mean()
    scale = np.sqrt(dot(one, one) * dot(other, other))
    return dot(one, other) / scale if scale else None
