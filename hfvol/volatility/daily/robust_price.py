"""The price that the daily figures are measured on: no wild prints, and one value per step.

The paper's filters use only the past, so they follow any three prints in a row and cannot judge the
first trades. A daily figure may look both ways in time, and can tell a move from a run of prints
that the market ignores.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hfvol.runtime.arrays import Booleans, Floats, Integers, plain
from hfvol.runtime.clock import DAY, SECOND
from hfvol.runtime.kernels import kernel
from hfvol.runtime.stamps import in_whole_seconds
from hfvol.volatility.daily.bars import Bars
from hfvol.volatility.daily.running_median import running_median
from hfvol.volatility.tape import Tape

NEIGHBOURS = 14  # on each side, so the running median ignores any shorter run of prints
_BAND = 5  # upper quartiles of the distance from the median; chosen against real midquotes
_BAND_TRADES = 128  # over which that quartile is taken
_LEAST_OFF_THE_MEDIAN = 0.02  # of the trades; fewer are the wild prints, and not the spread
STEPS_PER_SECOND = 4
TRADES_PER_STEP = 12  # where stamps are whole seconds, and so cannot tell the steps apart
_AUCTION_SECONDS = 300  # after the first trade; a specialist opened most NYSE stocks so soon
_AUCTION_SIZES = 20  # times the median trade
SHORTEST_HALT = 240  # seconds; a US trading pause lasts five minutes
HALT_IN_MEAN_GAPS = 20  # so that a thin stock's usual silences are no halts


@dataclass(frozen=True)
class RobustPrice:
    """The day's path: the robust open, the mean of each step's trades, and the robust close.

    A step is a trade and those within a quarter of a second after it. Steps come faster when prices
    move more, as trades do, but a sweep of many trades is still a single step.
    """

    log_prices: Floats
    first_trades: Integers  # of each value, as a place on the tape
    seconds: Floats  # of those trades
    wild: Booleans  # for each trade of the tape; true for those before the opening trade too
    lunch_break: float | None = None
    opening_auction: bool = False
    closing_auction: bool = False
    is_sluggish: bool = False
    bar_seconds: float = 0  # for trades

    @classmethod
    def of_bars(cls, bars: Bars) -> "RobustPrice":
        """The first open, and each close at its bar's end."""
        places, times = np.arange(len(bars.ends)), np.append(max(bars.start, 0), bars.ends)
        log_prices = np.append(bars.opens[0], bars.closes)
        return cls(
            log_prices,
            np.append(0, places),
            times / SECOND,
            places < 0,
            bar_seconds=bars.length / SECOND,
        )

    @property
    def span(self) -> float:
        """The seconds from the open to the close."""
        return float(self.seconds[-1] - self.seconds[0])

    @cached_property
    def returns(self) -> Floats:
        return np.diff(self.log_prices)

    @cached_property
    def halts(self) -> Booleans:
        """Which returns span a silence that is far too long for this day's trading, or a break."""
        gaps = np.diff(self.seconds)
        halts = gaps > max(SHORTEST_HALT, HALT_IN_MEAN_GAPS * float(gaps.mean()))
        if self.lunch_break:  # the step that starts at the break may have trades from both sides
            after, step = np.searchsorted(self.seconds, self.lunch_break), 1 / STEPS_PER_SECOND
            halts[max(after - 1, 0) : np.searchsorted(self.seconds, self.lunch_break + step)] = True
        return halts

    @cached_property
    def breaks(self) -> Booleans:
        """Which returns span a halt, or lead out of the opening auction or into the closing one."""
        breaks = self.halts.copy()
        if self.opening_auction:
            # An auction can be many prints, so its move may come with the second step.
            is_in_pieces = self.seconds[1] - self.seconds[0] < 1 / STEPS_PER_SECOND
            breaks[: 2 if is_in_pieces else 1] = True
        if self.closing_auction:
            breaks[-1] = True
        return breaks


def robust_price(tape: Tape) -> RobustPrice:
    """From the opening trade to the last. An auction with a code is never wild."""
    opening, whole_seconds = opening_trade(tape), in_whole_seconds(tape.nanoseconds)
    times = (tape.nanoseconds if whole_seconds is None else whole_seconds)[opening:]
    log_prices = tape.log_prices[opening:]
    medians = running_median(log_prices, NEIGHBOURS)
    distances = np.abs(log_prices - medians)
    wild = distances > _bands(distances, are_quotes=tape.is_sluggish)
    wild[0] &= not tape.opening_auction
    wild[-1] &= not tape.closing_auction
    prices = np.where(wild, medians, log_prices)

    regular = slice(int(tape.opening_auction), len(prices) - tape.closing_auction)
    starts = _step_starts(times[regular])
    if whole_seconds is not None:
        starts = _split_by_trades(starts, len(times[regular]))
    trades = prices[regular] - prices[0]  # small numbers add up without rounding
    means = prices[0] + np.add.reduceat(trades, starts) / np.diff(starts, append=len(trades))
    first_trades = np.concatenate(([0], starts + regular.start, [len(prices) - 1]))
    return RobustPrice(
        log_prices=np.concatenate((prices[:1], means, prices[-1:])),
        first_trades=opening + first_trades,
        seconds=times[first_trades] / SECOND,
        wild=np.concatenate((np.ones(opening, bool), wild)),
        lunch_break=tape.lunch_break,
        opening_auction=tape.opening_auction,
        closing_auction=tape.closing_auction,
        is_sluggish=tape.is_sluggish,
    )


def opening_trade(tape: Tape) -> int:
    """Where the market opens: at the first trade, unless a later one seems to be the auction.

    Without a code for it, that is the largest print of the first five minutes, if it is 20 times
    the median size and more than all the volume before it. Stray prints often come before it.
    """
    is_open_all_day = tape.day_seconds >= DAY / SECOND
    if tape.opening_auction or tape.is_open_moved or tape.sizes is None or is_open_all_day:
        return 0
    sizes = np.nan_to_num(tape.sizes)
    early = min(tape.count_before(tape.seconds[0] + _AUCTION_SECONDS), len(tape) // 2)
    largest = int(sizes[: max(early, 1)].argmax())
    if largest == 0 or sizes[largest] <= sizes[:largest].sum():
        return 0
    return largest if sizes[largest] >= _AUCTION_SIZES * np.median(sizes) else 0


def _bands(distances: Floats, *, are_quotes: bool) -> Floats:
    """How far from the median each trade may lie. It follows the spread through the day."""
    size = min(_BAND_TRADES, len(distances))
    blocks, quartile = len(distances) // size, 3 * size // 4
    local = np.partition(distances[: blocks * size].reshape(blocks, size), quartile)[:, quartile]
    # With a wide tick, most trades of a block can lie exactly on the median.
    sample = distances[:: 1 + len(distances) // 100_000]
    # Most rows of quotes change only a size, so the few that move the midpoint are not wild.
    fewest = 0 if are_quotes else _LEAST_OFF_THE_MEDIAN * len(sample)
    has_spread = np.count_nonzero(sample) > fewest
    least = np.median(sample[sample > 0]) if has_spread else 0.0
    counts = np.append(np.full(blocks - 1, size), len(distances) - (blocks - 1) * size)
    return np.repeat(_BAND * np.maximum(local, least), counts)


def _step_starts(nanoseconds: Integers) -> Integers:
    """Steps begin at trades and not on a grid, so shifting the clock leaves them as they are."""
    starts = np.empty(len(nanoseconds), np.int64)
    return starts[: _find_step_starts(plain(nanoseconds, np.int64), starts)]


@kernel
def _find_step_starts(nanoseconds: Integers, starts: Integers) -> int:
    starts[0], count = 0, 1
    for trade in range(len(nanoseconds)):
        if nanoseconds[trade] - nanoseconds[starts[count - 1]] >= SECOND // STEPS_PER_SECOND:
            starts[count] = trade
            count += 1
    return count


def _split_by_trades(starts: Integers, trades: int) -> Integers:
    """Cut each second into equal steps: one for each 12 trades or part of that, and at most 4."""
    counts = np.diff(starts, append=trades)
    parts = np.minimum(-(-counts // TRADES_PER_STEP), STEPS_PER_SECOND)
    second = np.repeat(np.arange(len(starts)), parts)
    part = np.arange(len(second)) - (np.cumsum(parts) - parts)[second]
    return starts[second] + part * counts[second] // parts[second]
