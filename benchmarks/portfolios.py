"""A portfolio's forecasts out of sample on the real bars in HFVOL_REAL_DATA, and a night's cost."""

import os
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import hfvol
from hfvol.analysis import portfolio as analysis
from hfvol.volatility.har import qlike
from hfvol.volatility.portfolio import DecayingCorrelations, correlations_of, least_variance

from harness import HFVOL, print_table, process_cost, yardstick

FUNDS = "FNGU KWEB LABU NAIL SOXL SPXL SPY TECL TNA UPRO XLB XLE XLI XLP XLU XLY"
FIRST_SCORED = 30


def plain_returns(bars, tickers, days):
    """Each day's 5-minute returns from its first open, and the returns from close to close."""
    bars = bars.sort("time").with_columns(day=pl.col("time").dt.date())
    earlier = pl.col("close").shift().over("symbol", "day").fill_null(pl.col("open"))
    moves = bars.with_columns(move=(pl.col("close") / earlier).log())
    by_day = moves.pivot("symbol", index=["day", "time"], values="move").fill_null(0)
    closes = bars.pivot("symbol", index="day", values="close", aggregate_function="last")
    daily = closes.with_columns(pl.col(tickers).log().diff()).filter(pl.col("day").is_in(days))
    own = [by_day.filter(day=day)[tickers].to_numpy() for day in days]
    return own, daily[tickers].fill_null(0).to_numpy()


def forecast_matrices(out, tickers, overnight):
    """The days, and the matrix at each one's close."""
    seen, make = [], analysis._history
    analysis._history = lambda *arguments: seen.extend(make(*arguments)) or seen
    hfvol.portfolio(tickers=tickers, out=out, overnight=overnight)
    analysis._history, (days, history), matrices = make, seen, []
    decaying = DecayingCorrelations(len(tickers))
    for returns, variances in zip(history.returns, history.forecasts, strict=True):
        decaying.add(*correlations_of(returns), returns.shape[1])
        matrices.append(decaying.forecast() * np.sqrt(np.outer(variances, variances)))
    is_whole = ~np.isnan(history.variances).any(axis=1)
    return days.filter(is_whole).to_list(), np.array(matrices)[is_whole]


def ledoit_wolf(returns):
    """Their estimator of 2004, which shrinks towards a multiple of the identity."""
    sample = returns.T @ returns / len(returns)
    target = np.trace(sample) / len(sample) * np.eye(len(sample))
    noise = sum(((np.outer(row, row) - sample) ** 2).sum() for row in returns) / len(returns) ** 2
    return sample + min(noise / ((sample - target) ** 2).sum(), 1) * (target - sample)


def risks(weights, matrices):
    return np.einsum("...i,...ij,...j->...", weights, matrices, weights)


def rows(name, bars, out, config):
    tickers = sorted(set(bars["symbol"]))
    hfvol.panel(data=bars, out=out, config=config, only="headline")
    days, own = forecast_matrices(out, tickers, overnight=False)
    returns, daily = plain_returns(bars, tickers, days)
    realized, scored = np.array([day.T @ day for day in returns]), range(FIRST_SCORED, len(days))
    within = np.array([day.sum(axis=0) for day in returns])
    rivals = {
        "The mean of 22 days": np.array([realized[day - 22 : day].mean(0) for day in scored]),
        "hfvol": own[FIRST_SCORED - 1 : -1],
        "Ledoit and Wolf": np.array([ledoit_wolf(within[:day][-250:]) for day in scored]),
    }
    rng, count, outcomes = np.random.default_rng(0), len(tickers), realized[FIRST_SCORED:]
    kinds = (np.ones((1, count)), rng.dirichlet(np.ones(count), 300), rng.normal(size=(300, count)))
    scores = {}
    for rival, matrices in rivals.items():
        losses = [qlike(risks(w[:, None], outcomes), risks(w[:, None], matrices)) for w in kinds]
        least = np.array(list(map(least_variance, matrices)))
        risk, expected = (risks(least, own).mean() ** 0.5 for own in (outcomes, matrices))
        scores[rival] = np.array([*map(np.mean, losses), risk])
        shares = scores[rival] / scores["The mean of 22 days"]
        yield name, rival, *(f"{share:.2f}" for share in (*shares, risk / expected))
    if config is None:
        nightly, equal = forecast_matrices(out, tickers, overnight=True)[1], kinds[0][0]
        scaled = daily[FIRST_SCORED:] @ equal / risks(equal, nightly[FIRST_SCORED - 1 : -1]) ** 0.5
        print(f"Returns from close to close over their forecast: {scaled.std():.2f}")


def nights_cost(scratch):
    """100 tickers have 500 stored days of bars, whose files are all still there."""
    rng, folder = np.random.default_rng(0), scratch / "bars"
    folder.mkdir()
    days = pl.date_range(pl.date(2022, 1, 1), pl.date(2023, 5, 16), eager=True)
    call = [*HFVOL, "portfolio", "--data", folder, "--out", scratch / "out", "--config", "crypto"]
    call += ["--set", "market.close=06:30", "--set", "output.keep=daily"]
    for day in days:
        if day == days[-1]:
            process_cost(*call)
        steps = 1e-3 * (rng.standard_normal((100, 79)) + rng.standard_normal(79))
        prices = 100 * np.exp(steps.cumsum(axis=1))
        opens, closes = prices[:, :-1].ravel(), prices[:, 1:].ravel()
        times = np.datetime64(day, "us") + np.timedelta64(5, "m") * np.tile(np.arange(78), 100)
        columns = {"time": times, "symbol": np.repeat([f"S{k}" for k in range(100)], 78)}
        columns |= {"open": opens, "high": np.maximum(opens, closes) * 1.0003}
        columns |= {"low": np.minimum(opens, closes) / 1.0003, "close": closes, "simulated": True}
        pl.DataFrame(columns).write_parquet(folder / f"{day}.parquet")
    cost = process_cost(*call)
    print(f"A night: {cost.seconds / yardstick():.1f} yardsticks, {cost.megabytes:.0f} MB")


if __name__ == "__main__":
    real = Path(os.environ["HFVOL_REAL_DATA"], "bars")
    stocks = pl.read_parquet(real / "stocks_5min.parquet")
    stocks = stocks.filter(~pl.col("symbol").is_in(FUNDS.split()), pl.col("time").dt.hour() < 16)
    with tempfile.TemporaryDirectory() as scratch:
        coins = pl.read_parquet(real / "coins_5min.parquet")
        found = [*rows("Stocks", stocks, f"{scratch}/s", None)]
        found += rows("Coins", coins, f"{scratch}/c", "crypto")
        headings = ["Data", "Forecast", "Equal", "Long", "Long and short", "Least", "Its forecast"]
        print_table(headings, found)
        nights_cost(Path(scratch))
