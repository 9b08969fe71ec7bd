"""Simulated prices around announcements, whose truth is known to the second."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

MIDNIGHT, NOON = datetime(2024, 10, 16), datetime(2024, 10, 16, 12)
HOUR, BP = 3600, 1e-4
VARIANCE = 1e-8  # a second; a window of half an hour then has a standard deviation of 42 bp
COLUMNS = ["ticker", "price_before", "price_after", "log_return", "abnormal_return", "statistic"]
COLUMNS += ["variance", "usual_variance", "trades", "volume", "problem", "simulated"]
COLUMNS += ["p_value", "beta", "abnormal_p_value"]


def at(hour):
    return MIDNIGHT + timedelta(hours=hour)


class Walk:
    """A log price for each second of the 16th. `jumps` are pairs of an hour and a size."""

    def __init__(self, seed, jumps=(), variance=VARIANCE, hours=24):
        self.rng = np.random.default_rng(seed)
        steps = np.sqrt(variance) * self.rng.standard_normal(hours * HOUR + 1)
        for hour, size in jumps:
            steps[round(hour * HOUR) + 1] += size
        self.log_prices = np.log(50) + np.cumsum(steps)

    def move(self, hour, before=600, after=1200):
        second = round(hour * HOUR)
        return self.log_prices[second + after] - self.log_prices[second - before]

    def trades(self, first=9.5, last=16, gap=2.0, noise=BP, ticker="A", days_later=0):
        count = int((last - first) * HOUR / gap)
        seconds = np.sort(self.rng.uniform(first * HOUR, last * HOUR, count))
        log_prices = self.log_prices[seconds.astype(int)] + noise * self.rng.choice([-1, 1], count)
        start = np.datetime64(MIDNIGHT + timedelta(days_later), "us")
        return pl.DataFrame(
            {
                "time": start + (1e6 * seconds).astype("m8[us]"),
                "ticker": ticker,
                "price": np.exp(log_prices).round(4),
                "size": 100.0 * self.rng.integers(1, 9, count),
                "simulated": True,
            }
        )
