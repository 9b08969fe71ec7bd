"""A day's price on a regular grid of times, and its returns."""

import numpy as np

from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.robust_price import RobustPrice
from hfvol.volatility.tape import Tape


def robust_at_trades(tape: Tape, price: RobustPrice) -> Floats:
    """The mean log price of each trade's step, from the robust open to the robust close.

    It is NaN before the opening trade.
    """
    if price.bar_seconds:
        return price.log_prices[1:]
    steps = np.searchsorted(price.first_trades, np.arange(len(tape)), side="right") - 1
    log_prices = np.where(steps < 0, np.nan, price.log_prices[steps])
    log_prices[price.first_trades[[0, -1]]] = price.log_prices[[0, -1]]
    return log_prices


def grid_of(day_seconds: float, seconds: int) -> Integers:
    """Nanoseconds of trading, from the open to the close. The last interval may be shorter."""
    length = round(day_seconds * SECOND)
    return np.append(np.arange(0, length, seconds * SECOND), length)


def on_grid(
    times: Integers, log_prices: Floats, sizes: Floats, grid: Integers, opening: float | None = None
) -> dict[str, Floats]:
    """The last price at or before each time of the grid, and what happened since the time before.

    Before the first trade that has a price there is none. The first return starts from that trade,
    or from the `opening` log price of a first bar, so the returns add up to the day's move.
    """
    counts, first = np.searchsorted(times, grid, side="right"), int(np.isnan(log_prices).argmin())
    levels, has_price = log_prices[np.maximum(counts - 1, first)], counts > first
    start = log_prices[first] if opening is None else opening
    returns = np.diff(np.where(has_price, levels, start), prepend=start)
    returns[1] += returns[0]  # trades at the very open have no interval before them
    returns[0] = np.nan
    return {
        "price": np.where(has_price, np.exp(levels), np.nan),
        "log_return": np.where(has_price, returns, np.nan),
        "trades": np.diff(counts, prepend=0),
        "volume": np.diff(np.append(0, np.cumsum(sizes))[counts], prepend=0),
    }
