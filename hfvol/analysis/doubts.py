"""Which ticker-days to doubt, ranked by what is at stake.

Each sign of trouble has a stake: roughly, by how much the log of the day's figures may be wrong. A
day's stake is the root of the sum of their squares. It is an order, and no estimate.
"""

import polars as pl

from hfvol.analysis.panel_rows import BETWEEN_TEXTS

# By the kind of warning. The interval already shows what a thin or imprecise day lacks.
_STAKES = {
    **dict.fromkeys(("other_zone", "log_prices", "motionless", "same_trades"), 1.0),
    **dict.fromkeys(("price_scale", "other_ticker"), 1.0),
    **dict.fromkeys(("split", "other_clock", "other_instrument", "brokers_clock"), 0.8),
    **dict.fromkeys(("crossed_quotes", "few_quotes", "later_failure", "out_of_date"), 0.4),
    **dict.fromkeys(("quotes_end_early", "gap_in_quotes"), 0.4),
    **dict.fromkeys(("partial_day", "midpoints_disagree", "missed_close", "silence"), 0.25),
    **dict.fromkeys(("thin_day", "thin_day_with_quotes", "imprecise", "earlier_method"), 0.05),
    **dict.fromkeys(("no_opening_auction", "no_closing_auction", "foreign_conditions"), 0.02),
}
_LEFT_OUT = 0.7  # the stake of any kind that starts with left_out
_OTHER_WARNING = 0.15
_WIDE = 0.1  # a standard error, as a share of the volatility
_APART = 0.2  # the log of the midpoints' volatility over the headline
_LEVEL_DAYS = 21  # around a day, for its ticker's own level
_FEWEST_FOR_A_MARKET = 5  # tickers on a day
_FAR_FROM_LEVEL = 0.5  # in logs, and at least _FAR_IN_DEVIATIONS of the panel's usual distance
_FAR_IN_DEVIATIONS = 4
_NEWS_SHARE = 0.4  # of that distance counts, since most such days are real news

_VOLATILITY = pl.col("volatility")


def doubtful_days(panel: pl.DataFrame) -> pl.DataFrame:
    """The days with any sign of trouble, gravest first: ticker, day, volatility, stake, reasons.

    `panel` is in the order of ticker and day.
    """
    if "midpoint_volatility" not in panel.columns:
        panel = panel.with_columns(midpoint_volatility=pl.lit(None, pl.Float64))
    error = pl.col("volatility_se") / _VOLATILITY
    apart = (pl.col("midpoint_volatility") / _VOLATILITY).log().abs()
    far = pl.col("from_level")
    limit = pl.max_horizontal(_FAR_FROM_LEVEL, _FAR_IN_DEVIATIONS * 1.4826 * far.abs().median())
    signs = {
        "warned": pl.col("warning_kinds").replace_strict(
            {kinds: _stake_of(kinds) for kinds in panel["warning_kinds"].unique()}
        ),
        "wide": pl.when(error > _WIDE).then(error),
        "apart": pl.when(apart > _APART).then(apart),
        "far": pl.when(far.abs() > limit).then(_NEWS_SHARE * far.abs()),
    }
    days = _with_distance_from_level(panel).with_columns(**signs)
    stake = pl.sum_horizontal(pl.col(name).fill_nan(None) ** 2 for name in signs).sqrt()
    days = days.with_columns(stake=stake).filter(pl.col("stake") > 0)
    return days.sort("stake", descending=True, maintain_order=True).select(
        "ticker", "day", "volatility", "stake", reasons=_reasons()
    )


def _stake_of(kinds: str) -> float:
    stakes = [
        _STAKES.get(kind, _LEFT_OUT if kind.startswith("left_out") else _OTHER_WARNING)
        for kind in filter(None, kinds.split(BETWEEN_TEXTS))
    ]
    return float(sum(stake**2 for stake in stakes) ** 0.5)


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


def _reasons() -> pl.Expr:
    """A list of sentences."""

    def number(value: pl.Expr, decimals: int = 1) -> pl.Expr:
        return value.round(decimals).cast(pl.String)

    interval = pl.format(
        "The 95% interval is wide: {} to {}.",
        number(pl.col("volatility_low")),
        number(pl.col("volatility_high")),
    )
    midpoints = pl.format("The midpoints give {}%.", number(pl.col("midpoint_volatility")))
    market = pl.format(
        ", while the market was at {} times its own", number(pl.col("market").exp(), 2)
    )
    level = pl.format(
        "The volatility is {} times this ticker's usual level{}.",
        number(pl.col("own").exp(), 2),
        market.fill_null(""),
    )
    warnings = pl.col("warnings").str.split(BETWEEN_TEXTS)
    warnings = warnings.list.filter(
        (pl.element() != "") & ~pl.element().str.starts_with("SIMULATED")
    )
    found = {"wide": interval, "apart": midpoints, "far": level}
    others = (pl.when(pl.col(sign).is_not_null()).then(text) for sign, text in found.items())
    return pl.concat_list(warnings, *others).list.drop_nulls()
