"""The headline as docs/method.md and docs/jumps.md state it, in plain NumPy and slow loops.

It imports nothing from hfvol, and is for trades on a market without a lunch break. Times are
nanoseconds since the open. X is the robust price, and return i goes from X[i] to X[i + 1].
"""

from collections import Counter, namedtuple
from statistics import NormalDist

import numpy as np

SECOND = 10**9
Move = namedtuple("Move", "first last settled size z kind")


def ramp(value, start):
    return float(np.interp(value, [start, 1.5 * start], [0, 1]))


def robust_path(times, logs, sizes, has_opening, has_closing):
    """X, the time of each value, and the first trade of each."""
    fraction, count = Counter(times % SECOND).most_common(1)[0]
    start, half = 0, len(times) // 2
    if not has_opening and sizes is not None:
        largest = sizes[:half][times[:half] < times[0] + 300 * SECOND].argmax()
        if sizes[largest] >= 20 * np.median(sizes) and sizes[largest] > sizes[:largest].sum():
            start = largest
    if is_in_seconds := count > len(times) / 2:
        times = times - (times - fraction) % SECOND
    times, logs, trades = times[start:], logs[start:], len(logs) - start

    windows = np.clip(np.arange(trades) - 14, 0, trades - 29)
    medians = np.array([np.median(logs[first : first + 29]) for first in windows])
    distances = np.abs(logs - medians)
    floor = np.median(distances[distances > 0]) if np.mean(distances > 0) > 0.02 else 0
    prices = logs.copy()
    for trade in range(has_opening, trades - has_closing):
        block = 128 * min(trade // 128, trades // 128 - 1)
        if distances[trade] > 5 * max(np.sort(distances[block : block + 128])[96], floor):
            prices[trade] = medians[trade]

    steps = []
    for trade in range(has_opening, trades - has_closing):
        if steps and times[trade] - times[steps[-1][0]] < SECOND / 4:
            steps[-1].append(trade)
        else:
            steps.append([trade])
    if is_in_seconds:
        cut = [(step, min(int(np.ceil(len(step) / 12)), 4)) for step in steps]
        steps = [
            step[part * len(step) // parts : (part + 1) * len(step) // parts]
            for step, parts in cut
            for part in range(parts)
        ]
    steps = [[0], *steps, [trades - 1]]
    firsts = np.array([step[0] for step in steps])
    return np.array([prices[step].mean() for step in steps]), times[firsts] / SECOND, firsts


def lagged(returns, lag):
    """The returns over `lag` steps that end at each step, and at those after the last."""
    return np.convolve(returns, np.ones(lag))


def two_lags(returns, short, long):
    at_short, at_long = ((lagged(returns, lag) ** 2).sum() for lag in (short, long))
    return max((at_long - at_short) / (long - short), at_long / long / 4, 1e-30)


def usual_lags(returns):
    longest, noise = max(3, round(len(returns) ** 0.5 / 2)), np.inf
    for _ in range(4):
        short = round(min(max(2, 0.6 * noise), longest // 3))
        long = min(max(3 * short, short + 10), longest)
        noise = max((lagged(returns, 2) ** 2).sum() / two_lags(returns, short, long) - 2, 0)
    return short, long, noise


def breaks_of(seconds, has_opening, has_closing):
    gaps = np.diff(seconds)
    breaks = gaps > max(240, 20 * gaps.mean())
    breaks[: has_opening * (2 if gaps[0] < 0.25 else 1)] = True
    breaks[-1] |= has_closing
    return breaks


def aside(breaks, moves):
    flags = breaks.copy()
    for move in moves:
        flags[move.first : move.last] = True
    return flags


def running(values):
    return np.append(0, np.cumsum(values))


def expected(background, seconds, trades=0, sweep=0):
    """The variance of an ordinary return."""
    rate, per_trade, noise = background
    flood = 1.5 * min(per_trade * trades, rate * max(seconds, 30))
    return max(rate * seconds, flood, 1.5 * per_trade * sweep) + noise


class Search:
    def __init__(self, prices, seconds, firsts, breaks, known):
        self.prices, self.seconds, self.breaks, self.count = prices, seconds, breaks, len(prices)
        self.is_calm, gaps = ~aside(breaks, known), np.diff(seconds)
        self.calm = np.diff(prices) * self.is_calm
        short, self.lag, _ = usual_lags(self.calm)
        self.width, self.path, self.clock = short + 1, running(self.calm), running(gaps * ~breaks)
        self.calm_clock = running(gaps * self.is_calm)
        self.trades = np.diff(firsts, append=firsts[-1] + 1)
        self.variances = lagged(self.calm, self.lag) ** 2 / self.lag
        self.mean_step = self.clock[-1] / self.count
        self.taken = np.zeros(self.count, bool)
        for move in known:
            self.taken[move.first + 1 : move.settled] = True
        day = self.background(0, self.count - 1)
        starts = np.searchsorted(self.calm_clock, self.calm_clock - 900, "right") - 1
        self.before = [
            np.maximum(self.background(max(start, 0), step), day)
            for step, start in enumerate(starts)
        ]

    def background(self, first, last):
        """The variance per second and per trade, and the noise."""
        variance, seconds = self.variances[first:last].sum(), np.ptp(self.calm_clock[[first, last]])
        trades = (self.trades[first + 1 : last + 1] * self.is_calm[first:last]).sum()
        noise = (self.calm[first:last] ** 2).sum() / max(last - first, 1)
        return variance / max(seconds, 1), variance / max(trades, 1), noise

    def after(self, step):
        first = min(step + self.lag, self.count - 1)
        last = np.searchsorted(self.calm_clock, self.calm_clock[first] + 120)
        return self.background(first, min(max(last, first + 2 * self.lag), self.count - 1))

    def at(self, seconds):
        return int(np.searchsorted(self.clock, seconds))

    def level_before(self, step):
        return np.median(self.path[max(step + 1 - self.width, 0) : step + 1])

    def change(self, first, last):
        return np.median(self.path[last : last + self.width]) - self.level_before(first)

    def settled(self, last):
        stop = max(self.at(self.clock[last] + 120), self.at(self.clock[last] + 60) + self.width)
        stop = min(stop, self.count)
        return next((step for step in range(last + 1, stop) if self.taken[step]), stop)

    def alarms(self, limit):
        found, earliest, clock = {}, 0, self.clock
        starts = [np.searchsorted(clock, clock - 2**power, "right") - 1 for power in range(9)]
        for last in range(1, self.count):
            if self.taken[last]:
                earliest = last
                continue
            for first in {max(start[last], earliest) for start in starts}:
                trades, seconds = self.trades[first : last + 1], clock[last] - clock[first]
                variance = expected(self.before[first], seconds, trades.sum(), trades.max())
                z = (self.path[last] - self.path[first]) / variance**0.5
                if abs(z) > max(limit, abs(found.get(last, (0, 0))[1])):
                    found[last] = first, z
        return found

    def extent(self, first, sign):
        def merit(start, end):
            seconds = self.clock[end] - self.clock[start + 1] + max(self.mean_step, 1)
            return sign * (self.path[end] - self.path[start]) / seconds**0.25

        def is_free(start, end):
            return not (self.taken[start + 1 : end + 1].any() or self.breaks[start:end].any())

        ends = range(first + 2, self.at(self.clock[first + 1] + 256))
        ends = [first + 1, *(end for end in ends if is_free(first, end))]
        last = max(ends, key=lambda end: merit(first, end))
        starts = range(last - 2, max(self.at(self.clock[last] - 256) - 1, 0) - 1, -1)
        starts = [last - 1, *(start for start in starts if is_free(start, last))]
        return max(starts, key=lambda start: merit(start, last)), last

    def judged(self, first, last, z):
        peak, level, settled = (
            self.change(first, last),
            self.level_before(first),
            self.settled(last),
        )
        if peak / (self.path[last] - self.path[first]) < 0.5:
            return None
        start = max(min(self.at(self.clock[last] + 60), settled - self.width), last)
        later = np.median(self.path[start:settled]) - level - peak
        wait = self.clock[(start + settled - 1) // 2] - self.clock[last]
        shrinkage = later and max(0, 1 - 4 * expected(self.before[first], wait) / later**2)
        size = peak + shrinkage * later
        soon = np.median(self.path[last : min(last + 28, settled)]) - level
        kept = min(soon / peak, size / peak)
        if kept >= 0.25:
            is_slow = self.seconds[last] - self.seconds[first + 1] > 120
            return Move(first, last, settled, size, z, "drift" if is_slow else "trading")
        if kept < -1:
            return None
        shares = (self.path[last:settled] - level) / peak
        back = last + int(np.argmax(shares <= max(0.25, shares.min())))
        self.taken[last : back + 1] = True
        if self.trades[first + 2 : back - 1].sum() <= 14:
            return None
        return Move(first, back, self.settled(back), peak, z, "reversal")

    def in_trading(self, limit):
        alarms, moves = self.alarms(limit), []
        for alarm, (began, z) in alarms.items():
            if self.taken[began + 1 : alarm + 1].any():
                continue
            first, last = self.extent(began, np.sign(z))
            own = [other for step, (_, other) in alarms.items() if first < step <= last]
            own = [other for other in own if other * z > 0]
            first, last, z = (first, last, max(own, key=abs)) if own else (began, alarm, z)
            self.taken[first + 1 : last + 1] = True
            move = self.judged(first, last, z)
            if move and self.clock[first] < 120:
                seconds = self.clock[move.last] - self.clock[first]
                trades = self.trades[first : move.last + 1].sum()
                if move.size**2 <= limit**2 * expected(self.after(move.last), seconds, trades):
                    move = None
            if move:
                self.taken[first + 1 : move.settled] = True
                moves.append(move)
        return moves

    def across(self, first, last, kind):
        size = self.prices[last] - self.prices[first] + self.change(first, last)
        seconds = self.seconds[last] - self.seconds[first] + self.mean_step * self.width
        sides = (self.before[first], self.after(last))
        variance = max(expected(side, seconds, self.width) for side in sides)
        return Move(first, last, last + 1, size, size / variance**0.5, kind)


def large_moves(prices, seconds, firsts, has_opening, has_closing):
    def limit(tests):
        return NormalDist().inv_cdf(1 - 0.005 / tests / 2)

    breaks = breaks_of(seconds, has_opening, has_closing)
    search = Search(prices, seconds, firsts, breaks, [])
    if moves := search.in_trading(limit(len(breaks))):
        search = Search(prices, seconds, firsts, breaks, moves)
        moves = moves + search.in_trading(limit(len(breaks)))
    spans = np.flatnonzero(np.diff(breaks, prepend=False, append=False)).reshape(-1, 2)
    for first, last in spans:
        is_open, is_close = has_opening and first == 0, has_closing and last == len(breaks)
        move = search.across(first, last, "open" if is_open else "close" if is_close else "halt")
        if abs(move.z) > limit(10 * len(spans) + 1):
            moves.append(move)
    return sorted(moves), breaks


def sampling_variance(diffusive, instant, short, long, reach):
    blocks = max(1, len(diffusive) // (8 * long))
    edges, steps = np.arange(1, blocks) * len(diffusive) // blocks, len(diffusive) / blocks

    def in_blocks(lag):
        parts = np.split(lagged(diffusive, lag) ** 2, edges + lag // 2)
        return np.array([part.sum() for part in parts])

    variances = np.maximum(in_blocks(long) - in_blocks(short), 0) / (long - short)
    day = max(variances.sum(), two_lags(diffusive, short, long))
    quarticity = max((variances**2).sum() / (1 + 4 * reach / steps), day**2 / blocks)
    sides = np.array([1, *[2] * (len(instant) - 2), 1])
    squares = [part.sum() for part in np.split(sides * instant**2, edges)]
    return 4 * reach * (quarticity + variances @ squares) / steps


def headline(times, logs, sizes=None, has_opening=False, has_closing=False, day_seconds=23_400):
    """The variance, the standard error of its log, the large moves, and the robust ends."""
    prices, seconds, firsts = robust_path(times, logs, sizes, has_opening, has_closing)
    moves, breaks = large_moves(prices, seconds, firsts, has_opening, has_closing)
    returns, elapsed, is_aside = np.diff(prices), seconds[1:] - seconds[0], aside(breaks, moves)
    ordinary, count = returns * ~is_aside, len(returns)
    short, long, noise = usual_lags(ordinary)

    def reach(short, long):
        return short + (long - short) / 3 + 0.8 * noise

    def weights(short, long, length):
        return np.clip((long - np.arange(length)) / (long - short), 0, 1)

    usual = two_lags(ordinary, short, long)
    difference = weights(2 * short, 2 * long, 2 * long) - weights(short, long, 2 * long)
    spread = sampling_variance(ordinary, np.zeros(count), short, long, reach(short, long))
    spread *= ((difference**2).sum() + 0.8 * noise) / reach(short, long)
    trend = np.log(two_lags(ordinary, 2 * short, 2 * long) / usual) * usual / spread**0.5
    stretch = max(min(16 ** ramp(trend, 3), count / (20 * long)), 1)
    short, long = round(short * stretch), round(long * stretch)

    def by_clock(returns, per_second):
        return np.bincount(np.floor(elapsed * per_second + 5e-7).astype(int), returns)

    def variation(returns):
        ticks = by_clock(returns, (4 * count - 1) / elapsed[-1])
        return 2 / 3 * two_lags(returns, short, long) + two_lags(ticks, 4 * short, 4 * long) / 3

    def duration(move):
        return seconds[move.last] - seconds[move.first + 1]

    total, diffusive, instant, of_moves = variation(returns), ordinary.copy(), returns - ordinary, 0
    for move in sorted(moves, key=duration):
        if move.last - move.first <= long / 2:
            continue
        own, missed = slice(move.first, move.last), 0
        if move.kind in ("trading", "drift"):
            counted = variation(returns * aside(np.zeros(count, bool), [move]))
            missed = (1 - ramp(duration(move), 120)) * max(move.size**2 - counted, 0)
        around = ordinary[np.searchsorted(seconds, seconds[move.first] - 120) : move.settled - 1]
        wiggles = returns[own] - returns[own].mean()
        roughness = two_lags(wiggles, short, long) + two_lags(around, short, long)
        weight = min(ramp(move.size**2 / roughness, 8), ramp(move.z**2, 25))
        lag = int(np.ceil(duration(move))) + 1
        added = min(weight * missed, max(two_lags(by_clock(returns, 1), lag, lag + 1) - total, 0))
        total, share = total + added, missed and added / missed
        diffusive[own], instant[own] = (1 - share) * returns[own], 0
        of_moves += share * move.size**2 * (2 * roughness + (returns[own].sum() - move.size) ** 2)
        of_moves += (missed - added) ** 2 / 2

    rate = variation(ordinary) / np.diff(seconds)[~is_aside].sum()
    market_seconds = day_seconds - (seconds[0] if has_opening and seconds[0] > 900 else 0)
    bias = np.hypot(0.02, 0.15 * ramp(trend, 2)) * rate * elapsed[-1]
    sampling = sampling_variance(diffusive, instant, short, long, reach(short, long))
    error = min((sampling + of_moves + bias**2) ** 0.5 / total, 2)
    return total + rate * (market_seconds - elapsed[-1]), error, moves, np.exp(prices[[0, -1]])
