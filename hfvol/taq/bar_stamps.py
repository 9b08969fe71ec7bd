"""Whether times are those of bars, how long those are, and which of their ends is stamped."""

import numpy as np

from hfvol.remarks import Remark, note
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import DAY, SECOND
from hfvol.settings import Market, seconds_of
from hfvol.taq.calendar import clock_of_day

# What the rows' times are, as `RawRows.row_kind`. A bar's end is given as its last nanosecond, so
# that a bar which ends at midnight stays with its day.
BAR_STARTS, BAR_ENDS = "bar starts", "bar ends"
MINUTE = 60 * SECOND
FEWEST_CLOSES = 12  # fewer times on whole minutes may be chance
_SPARSE = 1 / 3  # of the trading in the next bar
_FEWEST_DAYS = 3  # on so many, a first minute without a bar is no late open


def bar_length(times: Integers) -> int:
    """The nanoseconds that most steps between the times are a multiple of; 0 if there are none."""
    steps = np.abs(np.diff(times))
    steps = np.sort(steps[steps > 0])
    if not len(steps):
        return 0
    # A shorter bar at the close, or a stray stamp, must not shorten them all.
    usual = int(steps[len(steps) // 2])
    return usual if np.mean(steps % usual == 0) > 0.8 else int(np.gcd.reduce(steps))


def are_on_a_grid(times: Integers, tickers: Integers, shortest: int) -> bool:
    """Whether the steps are multiples of `shortest`, and hardly any ticker has a time twice."""
    if np.mean(times[:1000] % shortest == times[0] % shortest) < 0.98:
        return False
    order = np.lexsort((times, tickers))
    return bool(np.mean((np.diff(times[order]) == 0) & (np.diff(tickers[order]) == 0)) < 0.1)


def find_stamps(
    times: Integers, volumes: Floats | None, market: Market, stated: str, *, are_closes: bool
) -> tuple[str, int, list[Remark]]:
    """The kind of the rows, the nanoseconds to add to their times, and a note if that is a guess.

    `stated` is "start" or "end" where a setting or the layout tells, and else "auto".
    """
    length, (opens, closes) = bar_length(np.unique(times)), clock_of_day(int(times.max()), market)
    lacking = int(np.median((opens - times) % max(length, 1)))
    if stated != "start" and 0 < lacking <= MINUTE and 2 * lacking < length:
        return BAR_ENDS, lacking - 1, []  # as in 9:34 or 9:34:59 for the bar that ends at 9:35
    if stated != "auto":
        return (BAR_ENDS, -1, []) if stated == "end" else (BAR_STARTS, 0, [])

    def trading_at(stamp: int, weights: Floats | None = None) -> float:
        is_then = (times - stamp) % DAY == 0
        return float(is_then.sum() if weights is None else weights[is_then].sum())

    weights = volumes if volumes is not None and volumes.any() else None
    before, first, second = (trading_at(opens + step * length, weights) for step in (-1, 0, 1))
    last, after_last = trading_at(closes - length), trading_at(closes)
    if seconds_of(market.close) - market.opens == DAY // SECOND:
        stamp, is_sure = "start", False
    elif first < _SPARSE * second and (
        after_last or length > MINUTE or trading_at(opens + length) >= _FEWEST_DAYS
    ):
        stamp, is_sure = "end", bool(after_last)
    elif (
        are_closes
        and first
        and after_last > last / 2
        and not (before or trading_at(closes + length))
    ):
        stamp, is_sure = "end", True  # prices from the open to the close, each as of its time
    else:
        stamp, is_sure = "start", before < _SPARSE * first or after_last < _SPARSE * last
    other = "start" if stamp == "end" else "end"
    text = (
        f"The bars' times are taken for their {stamp}s, which neither the layout nor the hours "
        f"confirm. If they are the {other}s, set input.bar_stamp={other}."
    )
    remarks = [] if is_sure else [note("bar_stamp_guessed", text)]
    return (BAR_ENDS, -1, remarks) if stamp == "end" else (BAR_STARTS, 0, remarks)
