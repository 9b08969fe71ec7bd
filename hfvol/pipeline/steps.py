"""Each stage after cleaning: take the day's tables, call `hfvol.volatility`, return a table."""

import statistics
from typing import Any

import msgspec
import numpy as np
import polars as pl

from hfvol.pipeline.tables import DayTables, Output
from hfvol.settings import return_lags
from hfvol.taq.calendar import previous_days
from hfvol.volatility import noise as noises
from hfvol.volatility import prices
from hfvol.volatility import spot as spots
from hfvol.volatility.classical import classical_measures
from hfvol.volatility.correction import Correction, column_name, simulation_level
from hfvol.volatility.direction import outlier_direction
from hfvol.volatility.headline import at_fixed_lag, choose_headline, spot_lag
from hfvol.volatility.signature import HUBER, WINDOW_SECONDS
from hfvol.volatility.signature import signature as measure_signature
from hfvol.volatility.tape import FILTERS, Floats

_FLAT_SHAPE = "No full earlier day: the spot volatility's diurnal shape is flat."


def median(day: DayTables) -> Output:
    medians = prices.median_filter(day.tape, day.settings.median)
    opening = prices.opening_residuals(day.tape, medians, day.settings.scale)
    return Output(
        day.per_trade("median", log_median=medians), {}, pl.DataFrame({"residual": opening})
    )


def earlier_residuals(day: DayTables) -> Floats:
    openings = [table.frame["residual"].to_numpy() for table in day.earlier["opening"].values()]
    return np.concatenate([np.empty(0), *openings])


def scale(day: DayTables) -> Output:
    settings, earlier = day.settings.scale, earlier_residuals(day)
    medians = day.array("median", "log_median")
    scales, thresholds = prices.noise_scale(day.tape, medians, earlier, settings)
    warning = f"No earlier openings: the noise scale starts from {settings.fallback:g} (log units)."
    notes = {"warnings": [] if len(earlier) else [warning]}
    return Output(day.per_trade("scale", scale=scales, threshold=thresholds), notes)


def huber(day: DayTables) -> Output:
    thresholds, settings = day.array("scale", "threshold"), day.settings.huber
    filtered = prices.huber_filter(day.tape, thresholds, settings)
    signs = prices.outlier_signs(day.tape, filtered, thresholds)
    frame = day.per_trade(
        "huber",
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
    frame = (
        pl.DataFrame(dict(result.table)) if pooled else day.per_trade("correction", **result.table)
    )
    return Output(frame.fill_nan(None), {"level": level})


def stored_correction(day: DayTables) -> Correction:
    stored = day["correction"]
    table = {own.name: own.to_numpy() for own in stored.frame if own.name != "time"}
    thresholds = day.array("scale", "threshold")
    return Correction(day.tape, thresholds, stored.notes["level"], day.settings, table)


def noise_factors(day: DayTables, lags: list[float]) -> Floats:
    """By lag and filter; all 1 unless the paper's noise correction is asked for."""
    factors = np.ones((len(lags), len(FILTERS)))
    if day.settings.signature.noise_correction:
        level, half_life = day["correction"].notes["level"], day.settings.huber.half_life
        for name, thresholds in (("linear", None), ("huber", day.array("scale", "threshold"))):
            residuals = day.tape.log_prices - day.array("huber", f"log_{name}")
            error = noises.standard_error(residuals, thresholds, half_life)
            factors[:, FILTERS.index(name)] = [
                noises.noise_factor(error, level, own) for own in lags
            ]
    return factors


def signature(day: DayTables) -> Output:
    tape, lags, filtered = day.tape, return_lags(day.settings), day.filtered_prices()
    result = measure_signature(stored_correction(day), filtered, lags)
    corrected = result.variances * noise_factors(day, lags)
    if isinstance(lag := day.settings.headline.lag, str):
        chosen = choose_headline(result, filtered["huber"], day.settings.huber.half_life)
    else:
        chosen = at_fixed_lag(result, lag, float(corrected[lags.index(lag), HUBER]))
    variances = corrected.T.ravel()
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
    ).cast(pl.Float32)  # it is kept for every day of a batch, so its size matters
    volatility = float(tape.annualised(chosen.variance))
    notes = {
        "headline": {
            "volatility": volatility,
            "volatility_se": volatility * chosen.relative_error / 2,
            "volatility_interval": [float(tape.annualised(own)) for own in chosen.interval()],
            "volatility_lag": chosen.lag,
            "volatility_short_lag": chosen.short_lag,
            "variance": chosen.variance * tape.day_seconds,
        },
        "spot_lag": spot_lag(result, chosen),
        "trades_per_second": len(tape) / tape.span,
        "warnings": list(chosen.warnings),
    }
    return Output(frame.fill_nan(None), notes, profile)


def spot(day: DayTables) -> Output:
    tape, model = day.tape, SpotModel(day)
    robust, linear = spots.spot_variances(
        tape,
        [model.contributions["huber"], model.contributions["linear"]],
        msgspec.structs.replace(day.settings.spot, offset=model.offset),
        shape=model.shape,
        at_open=model.at_open,
    )
    factors, level = dict(zip(FILTERS, noise_factors(day, [model.lag])[0], strict=True)), 1.0
    if day.settings.spot.level == "headline":
        headline = day["signature"].notes["headline"]["variance"] / tape.day_seconds
        level = spots.level_factor(tape, robust, headline) / factors["huber"]
    frame = day.per_trade(
        "spot",
        volatility=tape.annualised(robust * (level * factors["huber"])),
        linear_volatility=tape.annualised(linear * (level * factors["linear"])),
    )
    warnings = [_FLAT_SHAPE] if model.shape is None else []
    return Output(frame, {"lag": model.lag, "offset": model.offset, "warnings": warnings})


class SpotModel:
    """Everything in a day's spot volatility but the choice of weights."""

    def __init__(self, day: DayTables) -> None:
        settings, earlier = day.settings, day.earlier["profile"]
        notes = [table.notes for table in earlier.values()] or [day["signature"].notes]
        usual_lag = statistics.median_high(own["spot_lag"] for own in notes)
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


def direction(day: DayTables) -> Output:
    signs = day.array("huber", "outlier")
    columns = outlier_direction(day.tape, signs, day.settings.direction.half_life)
    return Output(day.per_trade("direction", **columns).with_columns(pl.col("q").fill_nan(None)))


def classical(day: DayTables) -> Output:
    rows: list[dict[str, Any]] = []
    for name in dict.fromkeys(day.settings.classical.prices):
        logs = day.tape.log_prices if name == "trades" else day.array(name, f"log_{name}")
        rows.append({"price": name, **classical_measures(day.tape, logs, day.settings.classical)})
    warnings = [
        f"{measure} on the {row['price']} price is not positive, and should not be used."
        for row in rows
        for measure in ("rk_parzen", "tsrv", "prv")
        if row[measure] <= 0
    ]
    return Output(pl.DataFrame(rows).fill_nan(None), {"warnings": warnings})


def noise(day: DayTables) -> Output:
    trades, filtered = noises.cents(day.tape.log_prices), 100 * day.array("huber", "price")
    residuals, thresholds = trades - filtered, day.array("scale", "threshold") * filtered
    error = noises.standard_error(residuals, thresholds, day.settings.huber.half_life)
    row = {"hill_index": noises.hill_index(residuals), "psi_cents": error}
    row["psi_bp"] = 1e4 * error / trades[-1]
    for prefix, own in (("", filtered), ("trade_", trades)):
        row[f"{prefix}acf_1"], row[f"{prefix}acf_2"] = noises.autocorrelations(np.diff(own), (1, 2))
    return Output(pl.DataFrame([row]).cast(pl.Float64))
