"""A day's summary in words, the same on the screen and in the report."""

import polars as pl

from hfvol.pipeline.summary import Summary

_SHOWN_MEASURES = ("rv5", "rv5_ss", "bv5", "medrv5", "rk_parzen", "tsrv", "prv")


def headline_text(summary: Summary) -> str:
    short = summary["volatility_short_lag"]
    lags = f"a lag of {summary['volatility_lag']:g} s"
    lags += f", less the noise seen at {short:g} s" if short else ""
    return f"{summary['volatility']:.2f}% annualised, at {lags}"


def classical_volatilities(summary: Summary) -> pl.DataFrame:
    """The classical variances as volatilities, annualised as the headline is."""
    unit = summary["volatility"] ** 2 / summary["variance"]
    table = pl.DataFrame([{"price": name, **own} for name, own in summary["classical"].items()])
    return table.select(
        "price", (pl.col(_SHOWN_MEASURES).cast(pl.Float64) * unit).sqrt().fill_nan(None)
    )


def day_facts(summary: Summary) -> dict[str, str]:
    dropped = {rule.replace("_", " "): count for rule, count in summary["dropped"].items() if count}
    reasons = ", ".join(f"{count:,} {rule}" for rule, count in dropped.items())
    outliers = summary["outliers"]
    low, high = summary["volatility_interval"]
    error = summary["volatility_se"]
    return {
        "Precision": f"standard error {error:.2f}, 95% interval {low:.2f} to {high:.2f}",
        "Variance": f"{summary['variance']:.4e} over the day",
        "Trades": f"{summary['trades']:,} kept, open {summary['open']}, close {summary['close']}",
        "Dropped": f"{sum(dropped.values()):,} ({reasons})" if dropped else "none",
        "Outliers": f"{summary['outlier_share']:.2%} "
        f"({outliers['above']:,} above the price, {outliers['below']:,} below)",
        "History": f"{summary['history_days']} earlier days",
    }
