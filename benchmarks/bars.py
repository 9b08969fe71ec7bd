"""Real bars against outside values. HFVOL_REAL_DATA names the folder of real data."""

import os
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import hfvol

from harness import print_table

TIME, PRICE = pl.col("time"), pl.col("price")


def bars_of(trades, every):
    return trades.group_by("symbol", TIME.dt.truncate(every), maintain_order=True).agg(
        open=PRICE.first(),
        high=PRICE.max(),
        low=PRICE.min(),
        close=PRICE.last(),
        volume=pl.col("size").sum(),
    )


def with_wild_prints(trades):
    """Three of each ticker-day's trades are 2% off."""
    days = trades.with_row_index().group_by("symbol", TIME.dt.date())
    places = np.concatenate(days.agg(pl.col("index").sample(3, seed=1))["index"].to_list())
    prices = trades["price"].to_numpy().copy()
    prices[np.sort(places)] *= 1 + np.random.default_rng(1).choice([-0.02, 0.02], len(places))
    return trades.with_columns(price=prices)


def against_midquotes(folder):
    trades = pl.read_parquet(folder / "sp500_2007/*.parquet")
    trades = trades.filter(TIME.dt.time().is_between(pl.time(9, 30), pl.time(16), "left"))
    thinned = trades.filter(np.random.default_rng(0).random(len(trades)) < 0.03)
    midquotes = pl.read_csv(folder / "references/midquotes_2007.csv", try_parse_dates=True)
    for every, own, name in (("1m", trades, "All"), ("5m", trades, "All"), ("5m", thinned, "3%")):
        days, wild = (
            hfvol.panel(data=bars_of(each, every), out=None, settings={"input.bar_stamp": "start"})
            for each in (own, with_wild_prints(own))
        )
        moved = (wild["volatility"] / days["volatility"] - 1).abs().median()
        days = days.join(midquotes, ["ticker", "day"])
        errors = days["volatility"] / days["midquotes"] - 1
        plain = (252e4 * days["rv5"]).sqrt() / days["midquotes"] - 1
        shares = (errors.mean(), (errors**2).mean() ** 0.5, (plain**2).mean() ** 0.5, moved)
        yield every, name, *(f"{share:.1%}" for share in shares)


def qlike(outcomes, forecasts):
    return float(np.mean(outcomes / forecasts - np.log(outcomes / forecasts) - 1))


def of_spy(folder):
    data = folder / "bars/SPY_5min.csv.gz"
    days = hfvol.panel(data=data, out=None)
    outcomes, losses = days["rv5"].to_numpy(), {}
    past = {name: hfvol.forecast(days[name], units="variance").past for name in ("variance", "rv5")}
    is_known = ~np.isnan(past["rv5"])
    for name, forecasts in past.items():
        losses[name] = qlike(outcomes[is_known], forecasts[is_known])
    published = pl.read_csv(folder / "events/fomc.csv", infer_schema_length=None)
    published = published.filter(pl.col("start").str.contains("^201[89]"))
    moves = hfvol.events(published.select("SP500", time="start"), data=data, out=None)
    apart = (1e4 * moves["log_return"] - 100 * moves["SP500"].cast(float)).abs().fill_nan(None)
    return [
        [
            "The median headline over √`rv5`",
            f"{(days['variance'] / days['rv5']).median() ** 0.5:.3f}",
        ],
        [
            "Standard deviation of `day_return` over the headline",
            f"{(days['day_return'] / days['variance'].sqrt()).std():.2f}",
        ],
        [
            "QLIKE of its forecasts of `rv5`, over that of `rv5`'s own",
            f"{losses['variance'] / losses['rv5']:.2f}",
        ],
        [
            f"Distance from {apart.count()} published moves around the Federal Reserve",
            f"median {apart.median():.1f} bp, largest {apart.max():.1f}",
        ],
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", hfvol.HfvolWarning)
    real = Path(os.environ["HFVOL_REAL_DATA"])
    headings = ["Bars", "Trades", "Mean", "RMS", "RMS of `rv5`", "Moved by three wild prints"]
    print_table(headings, against_midquotes(real))
    print_table(["SPY, 2018 and 2019", "Measured"], of_spy(real))
