"""How far each ticker-day's figures are to be doubted, and why.

Each sign of trouble has a stake: roughly, by how much the log of the day's figures may be wrong. A
day's `doubt` is the root of the sum of their squares.
"""

import math
from typing import Any

import polars as pl

from hfvol.analysis.panel_rows import BETWEEN_TEXTS

# For each kind of warning: its stake, and its name in words. On real days, one that is cut short
# is 0.25 off, and an odd first trade, a trend or a reversal adds next to nothing. The standard
# error and the count of trades already show what a thin day lacks.
_KINDS = {
    "other_zone": (1.0, "hours that seem shifted"),
    "log_prices": (1.0, "prices that look like logs"),
    "motionless": (1.0, "a price that does not move"),
    "price_scale": (1.0, "a change in the price's unit"),
    "other_ticker": (1.0, "a file named for another ticker"),
    "split": (0.8, "a likely split"),
    "other_clock": (0.8, "a doubtful clock"),
    "brokers_clock": (0.8, "a broker's clock"),
    "other_instrument": (0.8, "quotes of another instrument"),
    "left_out": (0.7, "many rows left out"),
    "later_failure": (0.4, "a later run that failed"),
    "out_of_date": (0.4, "results that are out of date"),
    "crossed_quotes": (0.4, "crossed quotes"),
    "few_quotes": (0.4, "few quotes"),
    "quotes_end_early": (0.4, "quotes that end early"),
    "gap_in_quotes": (0.4, "a gap in the quotes"),
    "partial_day": (0.25, "a partial day"),
    "midpoints_disagree": (0.25, "midpoints that disagree"),
    "missed_close": (0.2, "a closing auction after the hours"),
    "silence": (0.2, "a long silence"),
    "frozen_price": (0.2, "a frozen price"),
    "earlier_method": (0.05, "an earlier method"),
    "wild_first_trade": (0.02, "an odd first trade"),
    "wild_last_trade": (0.02, "an odd last trade"),
    "trend": (0.02, "a trending price"),
    "reversals": (0.02, "moves that were soon undone"),
    "no_opening_auction": (0.02, "no opening auction"),
    "no_closing_auction": (0.02, "no closing auction"),
    "foreign_conditions": (0.02, "unknown sale conditions"),
    "file_passed_over": (0.02, "a file that could not be read"),
    "thin_day": (0.0, "few trades"),
    "thin_day_with_quotes": (0.0, "few trades beside the quotes"),
    "imprecise": (0.0, "a large standard error"),
}
_OTHER_WARNING = 0.15
WORTH_A_LOOK = 0.15  # a doubt; an ordinary day of 5-minute bars has 0.1
_THIN, _THINNEST = 3, 0.15  # real days lose this over √trades besides their error, but no more
_APART = 0.2  # the log of the midpoints' volatility over the headline
_LEVEL_DAYS = 21  # around a day, for its ticker's own level
_FEWEST_FOR_A_MARKET = 5  # tickers on a day
_FAR_FROM_LEVEL = 0.5  # in logs, and at least _FAR_IN_DEVIATIONS of the panel's usual distance
_FAR_IN_DEVIATIONS = 4
_NEWS_SHARE = 0.4  # of that distance counts, since most such days are real news

_VOLATILITY = pl.col("volatility")


def with_stakes(panel: pl.DataFrame) -> pl.DataFrame:
    """The panel, in the order of ticker and day, with each sign's stake and the `doubt`."""
    if "midpoint_volatility" not in panel.columns:
        panel = panel.with_columns(midpoint_volatility=pl.lit(None, pl.Float64))
    apart, far = (pl.col("midpoint_volatility") / _VOLATILITY).log().abs(), pl.col("from_level")
    limit = pl.max_horizontal(_FAR_FROM_LEVEL, _FAR_IN_DEVIATIONS * 1.4826 * far.abs().median())
    of_kinds = {
        kinds: math.hypot(*(stake for stake, _ in _looked_up(kinds)))
        for kinds in panel["warning_kinds"].unique()
    }
    thin = (_THIN / pl.col("trades").sqrt()).clip(upper_bound=_THINNEST)
    signs = {
        "warned": pl.col("warning_kinds").replace_strict(of_kinds, return_dtype=pl.Float64),
        "error": pl.col("volatility_se") / _VOLATILITY,
        "thin": pl.when(pl.col("bar_seconds").is_null()).then(thin),
        "apart": pl.when(apart > _APART, apart.is_finite()).then(apart),
        "far": pl.when(far.abs() > limit).then(_NEWS_SHARE * far.abs()),
    }
    doubt = pl.sum_horizontal(pl.col(name).fill_nan(None) ** 2 for name in signs).sqrt()
    return _with_distance_from_level(panel).with_columns(**signs).with_columns(doubt=doubt)


def _looked_up(kinds: str) -> list[tuple[float, str]]:
    return [
        _KINDS.get(kind.partition("_for_")[0], (_OTHER_WARNING, kind.replace("_", " ")))
        for kind in filter(None, kinds.split(BETWEEN_TEXTS))
    ]


def kinds_in_words(kinds: str) -> str:
    """A cell of `warning_kinds`."""
    return "; ".join(words for _, words in _looked_up(kinds))


def _with_distance_from_level(panel: pl.DataFrame) -> pl.DataFrame:
    """`from_level` is the log of a day over its ticker's own level, less the market's such log."""
    logs = pl.when(_VOLATILITY > 0).then(_VOLATILITY.log())
    level = logs.rolling_median(_LEVEL_DAYS, center=True, min_samples=1).over("ticker")
    own, has_market = pl.col("own"), pl.col("own").count().over("day") >= _FEWEST_FOR_A_MARKET
    return (
        panel.with_columns(own=logs - level)
        .with_columns(market=pl.when(has_market).then(own.median().over("day")))
        .with_columns(from_level=own - pl.col("market").fill_null(0))
    )


def most_doubted(panel: pl.DataFrame, count: int) -> list[dict[str, Any]]:
    """Those rows, the gravest first, each with its `reasons`."""
    days = with_stakes(panel).sort("doubt", descending=True, maintain_order=True).head(count)
    return [day | {"reasons": _reasons(day)} for day in days.to_dicts()]


def _reasons(day: dict[str, Any]) -> list[str]:
    warnings = filter(None, day["warnings"].split(BETWEEN_TEXTS))
    reasons = [text for text in warnings if not text.startswith("SIMULATED")]
    if day["apart"]:
        reasons.append(f"The midpoints give {day['midpoint_volatility']:.1f}%.")
    if day["far"]:
        text = f"The volatility is {math.exp(day['own']):.2f} times this ticker's usual level"
        if day["market"] is not None:
            text += f", while the market was at {math.exp(day['market']):.2f} times its own"
        reasons.append(f"{text}.")
    if not reasons or (day["error"] or 0) > day["doubt"] / 2:
        reasons.append(
            f"From {day['trades']:,} {'bars' if day['bar_seconds'] else 'prices'}, the 95% "
            f"interval is {day['volatility_low']:.1f} to {day['volatility_high']:.1f}."
        )
    return reasons
