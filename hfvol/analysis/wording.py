"""A day's summary in words, the same on the screen and in the report."""

from hfvol.pipeline.summary import Summary


def headline_text(summary: Summary) -> str:
    return f"{summary['volatility']:.2f}% annualised, at a lag of {summary['volatility_lag']:g} s"


def day_facts(summary: Summary) -> dict[str, str]:
    dropped = {rule.replace("_", " "): count for rule, count in summary["dropped"].items() if count}
    reasons = ", ".join(f"{count:,} {rule}" for rule, count in dropped.items())
    outliers = summary["outliers"]
    return {
        "Variance": f"{summary['variance']:.4e} over the day",
        "Trades": f"{summary['trades']:,} kept, open {summary['open']}, close {summary['close']}",
        "Dropped": f"{sum(dropped.values()):,} ({reasons})" if dropped else "none",
        "Outliers": f"{summary['outlier_share']:.2%} "
        f"({outliers['above']:,} above the price, {outliers['below']:,} below)",
        "History": f"{summary['history_days']} earlier days",
    }
