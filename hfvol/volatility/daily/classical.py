"""The classical daily measures. Each is a variance of the log price over the day's trades.

For n returns r on a grid, or between trades:

    rv = Σ r²                          Andersen, Bollerslev, Diebold and Labys (2001)
    bv = π/2 · Σ |r[i]|·|r[i-1]|       Barndorff-Nielsen and Shephard (2004)
    medrv                              Andersen, Dobrev and Schaumburg (2012)
    rsp, rsn = Σ r² over r > 0, r < 0  Barndorff-Nielsen, Kinnebrock and Shephard (2010)
    rk_parzen                          Barndorff-Nielsen, Hansen, Lunde and Shephard (2009)
    tsrv                               Zhang, Mykland and Aït-Sahalia (2005)
    prv                                Jacod, Li, Mykland, Podolskij and Vetter (2009)

The longer formulas stand with their functions.
"""

import math

import numpy as np

from hfvol.runtime.arrays import Booleans, Floats, dot
from hfvol.runtime.clock import SECOND
from hfvol.settings import Classical
from hfvol.volatility.daily.qmle import qmle_variance
from hfvol.volatility.daily.two_lags import overlapping_squares
from hfvol.volatility.tape import Tape

# Those that estimate the whole variance; the semivariances and the quarticity do not.
VARIANCES = ("rv5", "rv5_ss", "bv5", "medrv5", "rk_parzen", "tsrv", "prv", "rv_tick", "qmle")
_GRID_SECONDS = 300
_SUBSAMPLE_SECONDS = 60  # between the starts of the grids of rv5_ss
_PARZEN_CONSTANT = 3.5134
_FFT_BLOCK = 1 << 15


def classical_measures(tape: Tape, log_prices: Floats, settings: Classical) -> dict[str, float]:
    sparse, ticks = _sparse_measures(tape, log_prices), np.diff(log_prices)
    shapes = {name: sparse.pop(name) for name in ("bns_z", "rskew", "rkurt")}
    flat_top = settings.kernel == "flat_top"
    bandwidth = settings.bandwidth
    if isinstance(bandwidth, str):
        bandwidth = parzen_bandwidth(tape, log_prices)
    kernel_returns = ticks if flat_top else np.diff(_jittered(log_prices))
    slow = max(2, min(settings.two_scale_trades, len(log_prices) // 10))
    return {
        **sparse,
        "rk_parzen": parzen_kernel(kernel_returns, bandwidth, flat_top=flat_top),
        "rk_bandwidth": bandwidth,
        "tsrv": two_scale_variance(log_prices, slow),
        "prv": preaveraged_variance(log_prices, settings.preaveraging),
        "rv_tick": dot(ticks, ticks),
        "qmle": qmle_variance(np.diff(_last_of_each_second(tape, log_prices))),
        **shapes,
    }


def measures_of_bars(tape: Tape, bar_seconds: float) -> dict[str, float]:
    """Those that need no finer prices than the bars have."""
    if _GRID_SECONDS % bar_seconds:
        return {}
    return _sparse_measures(tape, tape.log_prices, subsample=not _SUBSAMPLE_SECONDS % bar_seconds)


def _sparse_measures(tape: Tape, log_prices: Floats, *, subsample: bool = True) -> dict[str, float]:
    returns = grid_returns(tape, log_prices, _GRID_SECONDS)
    return {
        "rv5": dot(returns, returns),
        "rv5_ss": subsampled_variance(tape, log_prices, _GRID_SECONDS) if subsample else math.nan,
        "bv5": math.pi / 2 * dot(np.abs(returns[1:]), np.abs(returns[:-1])),
        "medrv5": median_variance(returns),
        "rsp5": dot(returns[returns > 0], returns[returns > 0]),
        "rsn5": dot(returns[returns < 0], returns[returns < 0]),
        "rq5": len(returns) / 3 * float((returns**4).sum()),
        "bns_z": ratio_statistic(returns),
        "rskew": realized_moment(returns, 3),
        "rkurt": realized_moment(returns, 4),
    }


def realized_moment(returns: Floats, power: int) -> float:
    """Skewness √n·Σr³/RV^(3/2) or kurtosis n·Σr⁴/RV², as in Amaya, Christoffersen, Jacobs and
    Vasquez (2015). They are near 0 and 3 on a day of constant volatility.
    """
    mean_square = dot(returns, returns) / len(returns)
    return float(np.mean(returns**power)) / mean_square ** (power / 2) if mean_square else math.nan


def ratio_statistic(returns: Floats) -> float:
    """Barndorff-Nielsen and Shephard's jump test, standard normal on a day without jumps.

    It is 1 - BV/RV over its standard error, from the tripower quarticity.
    """
    count, sizes = len(returns), np.abs(returns)
    if count < 4 or not (products := dot(sizes[1:], sizes[:-1])):
        return math.nan
    bipower = math.pi / 2 * count / (count - 1) * products
    moment = 2 ** (2 / 3) * math.gamma(7 / 6) / math.gamma(1 / 2)
    triples = float(((sizes[2:] * sizes[1:-1] * sizes[:-2]) ** (4 / 3)).sum())
    quarticity = count**2 / (count - 2) * triples / moment**3
    variance = (math.pi**2 / 4 + math.pi - 5) / count * max(1, quarticity / bipower**2)
    return (1 - bipower / dot(returns, returns)) / math.sqrt(variance)


def _last_of_each_second(tape: Tape, log_prices: Floats) -> Floats:
    """The first price, then the last one of each second that has trades."""
    seconds = tape.nanoseconds // SECOND
    is_kept = np.append(seconds[1:] > seconds[:-1], True)
    is_kept[0] = True
    return log_prices[is_kept]


def grid_returns(tape: Tape, log_prices: Floats, seconds: int) -> Floats:
    """From the first price, through the last one at or before each grid time, to the last price."""
    grid = np.arange(seconds, tape.day_seconds, seconds).astype(np.int64) * SECOND
    latest = np.maximum(np.searchsorted(tape.nanoseconds, grid, side="right") - 1, 0)
    return np.diff(log_prices[np.concatenate(([0], latest, [-1]))])


def subsampled_variance(tape: Tape, log_prices: Floats, seconds: int) -> float:
    """The mean realized variance over grids a minute apart, short end pieces included.

    Together those grids have each overlapping return over so many minutes once.
    """
    minutes = seconds // _SUBSAMPLE_SECONDS
    returns = grid_returns(tape, log_prices, _SUBSAMPLE_SECONDS)
    return float(overlapping_squares(returns, minutes)) / minutes


def median_variance(returns: Floats) -> float:
    """MedRV, from the median size of each three neighbouring returns."""
    if len(returns) < 3:
        return math.nan
    before, own, after = np.abs(returns[:-2]), np.abs(returns[1:-1]), np.abs(returns[2:])
    medians = np.clip(own, np.minimum(before, after), np.maximum(before, after))
    scale = math.pi / (6 - 4 * math.sqrt(3) + math.pi) * len(returns) / (len(returns) - 2)
    return scale * dot(medians, medians)


def _jittered(log_prices: Floats) -> Floats:
    """Each end is the mean of two prices, which keeps their noise out of the kernel."""
    return np.concatenate(([log_prices[:2].mean()], log_prices[2:-2], [log_prices[-2:].mean()]))


def parzen_bandwidth(tape: Tape, log_prices: Floats) -> int:
    """H = 3.5134·ξ^(4/5)·n^(3/5), where ξ² is the noise's variance over the day's.

    The noise's is half the mean square of the nonzero returns over 2 minutes' worth of trades,
    which errs on the high side. The day's is the subsampled 20-minute realized variance.
    """
    count = len(log_prices) - 1
    step = min(max(1, round(120 * count / tape.span)), max(1, count // 10))
    returns = log_prices[step:] - log_prices[:-step]
    noise = dot(returns, returns) / (2 * max(1, int(np.count_nonzero(returns))))
    variance = subsampled_variance(tape, log_prices, 1200)
    ratio = noise / variance if variance else 1.0
    return max(1, min(count // 2, math.ceil(_PARZEN_CONSTANT * ratio**0.4 * count**0.6)))


def parzen_kernel(returns: Floats, bandwidth: int, *, flat_top: bool) -> float:
    """γ₀ + 2·Σ k(x)·γₕ for h up to H, with x = h/(H+1), or (h-1)/H for a flat top."""
    lags = np.arange(1, min(bandwidth, len(returns) - 1) + 1)
    x = (lags - 1) / bandwidth if flat_top else lags / (bandwidth + 1)
    weights = np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)
    products = _lagged_products(returns, len(lags))
    return float(products[0] + 2 * dot(weights, products[1:]))


def _lagged_products(returns: Floats, most: int) -> Floats:
    """γₕ = Σ r[t]·r[t+h] for h from 0 to `most`, by FFTs short enough to stay in the cache."""
    size = max(min(_FFT_BLOCK, 1 << (len(returns) // 2).bit_length()), 1 << (4 * most).bit_length())
    block, spectrum = size - most, np.zeros(size // 2 + 1, complex)
    for start in range(0, len(returns), block):
        block_returns, onward = returns[start : start + block], returns[start : start + size]
        spectrum += np.fft.rfft(block_returns, size).conj() * np.fft.rfft(onward, size)
    return np.fft.irfft(spectrum, size)[: most + 1]


def two_scale_variance(log_prices: Floats, slow: int) -> float:
    """Over `slow` (K) trades and over one, with the small-sample adjustment."""
    count = len(log_prices)
    long, short = log_prices[slow:] - log_prices[:-slow], np.diff(log_prices)
    ratio = (count - slow + 1) / slow / count
    return (dot(long, long) / slow - ratio * dot(short, short)) / (1 - ratio)


def preaveraged_variance(log_prices: Floats, theta: float) -> float:
    """With weights min(x, 1 - x) on a window of ⌊θ·√n⌋ trades, less the noise's part."""
    count, ticks = len(log_prices), np.diff(log_prices)
    window = min(max(2, math.floor(theta * math.sqrt(count))), count // 2)
    x = np.arange(window + 1) / window
    weights = np.minimum(x, 1 - x)
    psi_1, psi_2 = window * (np.diff(weights) ** 2).sum(), (weights**2).sum() / window
    # Summed by parts, a pre-averaged return is the window's later prices less its earlier ones.
    sums, half = np.cumsum(np.concatenate(([0, 0], log_prices - log_prices[0]))), window // 2
    later, earlier = (
        sums[window:] - sums[window - half : -half],
        sums[half : half - window] - sums[:-window],
    )
    averaged = (later - earlier) / window
    signal = dot(averaged, averaged) / (theta * math.sqrt(count) * psi_2)
    return float(signal - psi_1 * dot(ticks, ticks) / (2 * theta**2 * psi_2 * count))


def brownlees_gallo(prices: Floats, neighbours: int = 60, granularity: float = 0.02) -> Booleans:
    """Which prices lie within 3 standard deviations, plus `granularity`, of their neighbours' mean.

    The mean and the deviation are of the nearest `neighbours` others, trimmed by 5% at each end.
    """
    size = min(neighbours, len(prices) - 1)
    kept, cut = np.empty(len(prices), bool), round(0.05 * size)
    for start in range(0, len(prices), 4096):
        places = np.arange(start, min(start + 4096, len(prices)))[:, None]
        others = np.clip(places - size // 2, 0, len(prices) - size - 1) + np.arange(size)
        trimmed = np.sort(prices[others + (others >= places)])[:, cut : size - cut]
        distance = np.abs(prices[places[:, 0]] - trimmed.mean(axis=1))
        kept[places[:, 0]] = distance < 3 * trimmed.std(axis=1, ddof=1) + granularity
    return kept
