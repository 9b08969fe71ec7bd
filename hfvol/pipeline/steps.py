"""Each stage after cleaning: take the day's tables, call `hfvol.volatility`, return a table."""

import statistics

import msgspec
import numpy as np
import polars as pl

from hfvol.pipeline.tables import DayTables, Output
from hfvol.settings import Spot, return_lags
from hfvol.taq.calendar import previous_days
from hfvol.volatility import prices
from hfvol.volatility import spot as spots
from hfvol.volatility.correction import Correction, column_name, simulation_level
from hfvol.volatility.direction import outlier_direction
from hfvol.volatility.headline import headline
from hfvol.volatility.signature import HUBER, WINDOW_SECONDS
from hfvol.volatility.signature import signature as measure_signature
from hfvol.volatility.tape import FILTERS, Floats


def median(day: DayTables) -> Output:
    medians = prices.median_filter(day.tape, day.settings.median)
    opening = prices.opening_residuals(day.tape, medians, day.settings.scale)
    return Output(day.per_trade(log_median=medians), {}, pl.DataFrame({"residual": opening}))


def earlier_residuals(day: DayTables) -> Floats:
    openings = [table.frame["residual"].to_numpy() for table in day.earlier["opening"].values()]
    return np.concatenate([np.empty(0), *openings])


def scale(day: DayTables) -> Output:
    settings, earlier = day.settings.scale, earlier_residuals(day)
    medians = day.array("median", "log_median")
    scales, thresholds = prices.noise_scale(day.tape, medians, earlier, settings)
    warning = f"No earlier openings: the noise scale starts from {settings.fallback:g} (log units)."
    notes = {"warnings": [] if len(earlier) else [warning]}
    return Output(day.per_trade(scale=scales, threshold=thresholds), notes)


def huber(day: DayTables) -> Output:
    thresholds, settings = day.array("scale", "threshold"), day.settings.huber
    filtered = prices.huber_filter(day.tape, thresholds, settings)
    signs = prices.outlier_signs(day.tape, filtered, thresholds)
    frame = day.per_trade(
        log_huber=filtered,
        log_linear=prices.linear_filter(day.tape, settings.half_life),
        price=np.exp(filtered),
        outlier=signs,
    )
    counts = {"above": int((signs > 0).sum()), "below": int((signs < 0).sum())}
    return Output(frame, {"outliers": counts})


def correction(day: DayTables) -> Output:
    settings, thresholds = day.settings, day.array("scale", "threshold")
    filtered = day.array("huber", "log_huber")
    level = simulation_level(day.tape, filtered, settings.correction.level_lag)
    result = Correction.simulate(day.tape, thresholds, level, settings, return_lags(settings))
    pooled = settings.correction.method == "pooled"
    frame = pl.DataFrame(dict(result.table)) if pooled else day.per_trade(**result.table)
    return Output(frame.fill_nan(None), {"level": level})


def stored_correction(day: DayTables) -> Correction:
    stored = day["correction"]
    table = {own.name: own.to_numpy() for own in stored.frame if own.name != "time"}
    thresholds = day.array("scale", "threshold")
    return Correction(day.tape, thresholds, stored.notes["level"], day.settings, table)


def signature(day: DayTables) -> Output:
    tape, lags = day.tape, return_lags(day.settings)
    result = measure_signature(stored_correction(day), day.filtered_prices(), lags)
    chosen = headline(result, day.settings.headline.lag)
    variances = result.variances.T.ravel()
    frame = pl.DataFrame(
        {
            "ticker": day.ticker,
            "day": day.day,
            "filter": [name for name in FILTERS for _ in lags],
            "lag": lags * len(FILTERS),
            "volatility": tape.annualised(variances),
            "uncorrected": tape.annualised(result.uncorrected.T.ravel()),
            "variance": variances * tape.day_seconds,
            "simulated": day["clean"].provenance.origin.simulated,
        }
    )
    profile = pl.DataFrame(
        {
            "start": np.arange(len(result.seconds) - 1) * WINDOW_SECONDS,
            "seconds": result.seconds[1:],
            **{column_name("huber", lag): result.sums[k, 1:, HUBER] for k, lag in enumerate(lags)},
        }
    )
    notes = {
        "volatility": float(tape.annualised(chosen.variance)),
        "volatility_lag": chosen.lag,
        "variance": chosen.variance * tape.day_seconds,
        "trades_per_second": len(tape) / tape.span,
    }
    return Output(frame.fill_nan(None), notes, profile)


def spot(day: DayTables) -> Output:
    tape, model = day.tape, SpotModel(day)
    variances = model.variances(day.settings.spot)
    warnings = []
    if model.shape is None:
        warnings.append("No full earlier day: the spot volatility's diurnal shape is flat.")
    robust, linear = map(tape.annualised, variances)
    notes = {"lag": model.lag, "offset": model.offset, "warnings": warnings}
    return Output(day.per_trade(volatility=robust, linear_volatility=linear), notes)


class SpotModel:
    """Everything in a day's spot volatility but the choice of weights."""

    def __init__(self, day: DayTables) -> None:
        settings, earlier = day.settings, day.earlier["profile"]
        notes = [table.notes for table in earlier.values()] or [day["signature"].notes]
        usual_lag = statistics.median_high(own["volatility_lag"] for own in notes)
        self.tape = day.tape
        self.lag = float(usual_lag if settings.spot.lag == "auto" else settings.spot.lag)
        usual_offset = spots.default_offset(statistics.mean(n["trades_per_second"] for n in notes))
        self.offset = float(
            usual_offset if settings.spot.offset == "auto" else settings.spot.offset
        )
        column = column_name("huber", self.lag)
        profiles = {
            own: spots.Profile(table.frame["seconds"].to_numpy(), table.frame[column].to_numpy())
            for own, table in earlier.items()
        }
        recent = previous_days(day.day, settings.history.opening_days, settings.market)
        self.shape = spots.diurnal_shape(list(profiles.values()), day.tape.day_seconds)
        self.at_open = spots.opening_variance([profiles[own] for own in recent if own in profiles])
        filtered = {name: day.array("huber", f"log_{name}") for name in ("huber", "linear")}
        self.contributions = spots.corrected_contributions(
            stored_correction(day), self.lag, **filtered
        )

    def variances(self, settings: Spot) -> list[Floats]:
        if settings.offset == "auto":
            settings = msgspec.structs.replace(settings, offset=self.offset)
        series = list(self.contributions.values())
        return spots.spot_variances(
            self.tape, series, settings, shape=self.shape, at_open=self.at_open
        )


def direction(day: DayTables) -> Output:
    signs = day["huber"].frame["outlier"].to_numpy()
    columns = outlier_direction(day.tape, signs, day.settings.direction.half_life)
    return Output(day.per_trade(**columns).with_columns(pl.col("q").fill_nan(None)))
