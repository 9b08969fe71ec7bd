"""A seeded Monte Carlo: every estimator against the true volatility of simulated days."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import msgspec
import numpy as np
import polars as pl

from hfvol.errors import UsageError
from hfvol.pipeline.running.simulated_days import simulated_tables
from hfvol.runtime.clock import SECOND
from hfvol.runtime.progress import Part, Progress
from hfvol.runtime.threads import thread_map
from hfvol.settings import Headline, Settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.paper_cases import paper_day
from hfvol.simulation.tapes import DEMO_DAY, simulate_day
from hfvol.taq.calendar import session_of, year_seconds
from hfvol.volatility.daily.classical import VARIANCES, brownlees_gallo, classical_measures
from hfvol.volatility.daily.headline import measure_headline
from hfvol.volatility.signature.returns import contributions, earlier_trades

PAPER_VOLATILITY = 40.0
CORRECTION_LAGS = (1, 5, 10, 60)
# Trades a day; the spread in cents at $100 and at $25; the share of `days` to simulate.
_SPEEDS = {"thin": (5000, 6, 2, 1), "medium": (60_000, 2, 1, 1), "fast": (600_000, 1, 1, 0.4)}
# The tick in basis points, stale and wild prints, whole-second stamps.
_MARKETS = (
    (1, False, False), (1, True, False), (1, True, True),
    (4, True, False), (12, False, False), (12, True, True),
)  # fmt: skip
_HARD_TAPES: dict[str, dict[str, Any]] = {
    "sweeps": {"sweep_share": 0.6},
    "auction gaps": {"opening_gap": 0.4, "closing_gap": 0.2, "opening_spread": 8},
    "jumps, halt": {"jumps": 2, "halt_minutes": 10},
    "wild runs": {"wild_runs": 5},
}
_EVENTFUL_TAPES: dict[str, dict[str, Any]] = {
    "news": {"news": 1},
    "slow adjustment": {"slow_share": 0.3},
}
_CORRECTION_SHARES = {"thin": 1.5, "medium": 0.6, "fast": 0.06}
# Fewer than a run simulates, to save time. That can only add to the errors measured.
_SIMULATED_TRADES = 300_000
Simulate = Callable[[int, Settings], tuple[pl.DataFrame, float]]


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    simulate: Simulate  # from a seed: the rows, and the true annualised volatility
    share_of_days: float

    def seed_of(self, seed: int, day: int) -> int:
        return int(np.random.default_rng([seed, CASES.index(self), day]).integers(2**62))


def _realistic(model: TapeModel, seed: int, settings: Settings) -> tuple[pl.DataFrame, float]:
    model = replace(model, seed=seed, volatility=np.random.default_rng(seed).uniform(15, 45))
    session, year = session_of(DEMO_DAY, settings.market), year_seconds(settings.market)
    day = simulate_day(model, session, year)
    return day.rows, day.volatility


def _papers(
    seed: int, settings: Settings, *, trades: int, **kind: bool
) -> tuple[pl.DataFrame, float]:
    model = TapeModel(trades=trades, volatility=PAPER_VOLATILITY, seed=seed)
    return paper_day(
        model, session_of(DEMO_DAY, settings.market), year_seconds(settings.market), **kind
    )


def _cases() -> list[Case]:
    cases = []
    for speed, (trades, *spreads, share) in _SPEEDS.items():
        for tick, dirty, coarse in _MARKETS:
            spread = {1: spreads[0], 4: spreads[1], 12: 1}[tick]
            model = TapeModel(
                trades=trades, price=100 / tick, spread=spread, resolution=SECOND if coarse else 1
            )
            model = model if dirty else replace(model, stale_share=0, wild_share=0)
            name = f"{speed}, {tick} bp" + ", wild" * dirty + ", seconds" * coarse
            cases.append(Case(name, "realistic", partial(_realistic, model), share))
    for jumps, price in enumerate(("Brownian", "variance gamma")):
        for noisy in (False, True):
            simulate = partial(_papers, trades=TapeModel().trades, jumps=bool(jumps), noisy=noisy)
            cases.append(Case(price + ", t(1.2) noise" * noisy, "paper", simulate, 0.12))
    for speed, (trades, *_) in _SPEEDS.items():
        simulate = partial(_papers, trades=trades, jumps=False, noisy=False)
        cases.append(
            Case(f"correction, {speed}", "correction", simulate, _CORRECTION_SHARES[speed])
        )
    # A case's seed is its place in this list, so new ones go at the end.
    for tapes in (_HARD_TAPES, _EVENTFUL_TAPES):
        for speed, (trades, spread, _, share) in _SPEEDS.items():
            for name, options in tapes.items():
                model = TapeModel(trades=trades, price=100, spread=spread, **options)
                simulate = partial(_realistic, model)
                cases.append(Case(f"{speed}, {name}", "realistic", simulate, share))
    return cases


CASES = _cases()


def run_study(
    days: int, seed: int, only: list[str], settings: Settings, progress: Progress
) -> pl.DataFrame:
    """One row for each case, day and estimator. `only` keeps cases whose name holds any of it."""
    rows = []
    for case in _chosen(CASES, only):
        count = max(2, round(days * case.share_of_days))
        measure = partial(_measure, case, seed, settings, progress, count)
        rows += [row for day_rows in thread_map(measure, range(count)) for row in day_rows]
    return pl.DataFrame(rows, infer_schema_length=None)


def _chosen(cases: list[Case], only: list[str]) -> list[Case]:
    names = named_cases([case.name for case in cases], only)
    return [case for case in cases if case.name in names]


def named_cases(names: list[str], only: list[str]) -> list[str]:
    """Those that hold any of the texts in `only`. A text that fits none is an error."""
    for text in only:
        if not any(text in name for name in names):
            raise UsageError(f"No case is called {text!r}. There are: {'; '.join(names)}.")
    return [name for name in names if not only or any(text in name for text in only)]


def simulated_signatures(
    days: int, seed: int, only: list[str], settings: Settings, progress: Progress
) -> pl.DataFrame:
    """By case, path and lag: the Huber signature, that with c = 1, and that of the true price."""
    parts = []
    for case in _chosen([case for case in CASES if case.group == "paper"], only):
        for day in range(count := max(2, round(days * case.share_of_days))):
            progress(Part(f"{case.name}: day {day + 1} of {count}", day, count))
            # Seeded by the day alone, so that the paths are the same with and without noise.
            rows, truth = case.simulate(
                int(np.random.default_rng([seed, day]).integers(2**62)), settings
            )
            tables = simulated_tables(rows, settings, ["signature"])
            tape, true_prices = tables.tape, rows["true_log_price"].to_numpy(writable=True)
            huber = tables["signature"].frame.filter(filter="huber")
            sums = [
                contributions(tape, true_prices, earlier_trades(tape, lag)).sum()
                for lag in huber["lag"]
            ]
            parts.append(
                huber.select("lag", "volatility", "uncorrected", "simulated").with_columns(
                    true_price=tape.annualised(np.array(sums) / tape.span),
                    truth=truth,
                    case=pl.lit(case.name),
                    day=day,
                )
            )
    return pl.concat(parts)


def _measure(
    case: Case, seed: int, settings: Settings, progress: Progress, count: int, day: int
) -> list[dict[str, Any]]:
    progress(Part(f"{case.name}: day {day + 1} of {count}", day, count))
    derived_seed = case.seed_of(seed, day)
    rows, truth = case.simulate(derived_seed, settings)
    if case.group != "correction":
        simulated = min(settings.correction.simulated_trades, _SIMULATED_TRADES)
        settings = _with_correction(settings, simulated_trades=simulated)
    settings = _with_correction(settings, seed=derived_seed)
    measure = _corrections if case.group == "correction" else _estimates
    base = {"group": case.group, "case": case.name, "day": day, "truth": truth}
    return [base | row for row in measure(rows, settings)]


def _with_correction(settings: Settings, **changes: Any) -> Settings:
    correction = msgspec.structs.replace(settings.correction, **changes)
    return msgspec.structs.replace(settings, correction=correction)


def _with_lags(settings: Settings, lags: tuple[float, ...]) -> Settings:
    """A signature at these lags and no others, which saves most of its time."""
    signature = msgspec.structs.replace(settings.signature, lags=lags)
    return msgspec.structs.replace(settings, signature=signature, headline=Headline(lags[0]))


def _estimates(trades: pl.DataFrame, settings: Settings) -> list[dict[str, Any]]:
    fixed_lag = settings.headline.lag
    lags = (1.0, 300.0) if isinstance(fixed_lag, str) else (1.0, 300.0, fixed_lag)
    day = simulated_tables(trades, _with_lags(settings, lags), ["signature"])
    tape, signature = day.tape, day["signature"].frame
    huber = dict(signature.filter(filter="huber").select("lag", "volatility").rows())
    headline = measure_headline(tape, day.robust_price)
    if not isinstance(fixed_lag, str):
        headline = headline.at_fixed_lag(
            fixed_lag, (huber[fixed_lag] / 100) ** 2 / tape.year_seconds
        )
    estimate, low, high = map(
        float, tape.annualised(np.array([headline.rate, *headline.interval()]))
    )
    rows = [{"estimator": "headline", "estimate": estimate, "low": low, "high": high}]
    rows += [{"estimator": f"huber_{lag}s", "estimate": huber[lag]} for lag in (1, 300)]
    kept = brownlees_gallo(day["clean"].frame["price"].to_numpy())
    trimmed = replace(
        tape, nanoseconds=tape.nanoseconds[kept], log_prices=tape.log_prices[kept], sizes=None
    )
    for suffix, measured in (("", tape), ("_bg", trimmed)):
        measures = classical_measures(measured, measured.log_prices, day.settings.classical)
        for name in VARIANCES:
            estimate = tape.annualised(max(measures[name], 0) / tape.day_seconds)
            rows.append({"estimator": name + suffix, "estimate": float(estimate)})
    return rows


def _corrections(trades: pl.DataFrame, settings: Settings) -> list[dict[str, Any]]:
    """Against the same estimator on the noise-free price, which takes out the path's own luck."""
    rows, settings = [], _with_lags(settings, CORRECTION_LAGS)
    for method in ("pooled", "per_trade"):
        day = simulated_tables(trades, _with_correction(settings, method=method), ["signature"])
        table = day["signature"].frame.pivot("filter", index="lag", values="volatility")
        rows += [
            {"estimator": f"{method}_{lag:g}s", "estimate": huber, "truth": unfiltered}
            for lag, huber, unfiltered in table.select("lag", "huber", "trades").rows()
            if lag in CORRECTION_LAGS
        ]
    return rows


def score(days: pl.DataFrame) -> pl.DataFrame:
    """Bias and RMSE in percent of the true volatility, and the coverage of 95% intervals."""
    if "low" not in days.columns:
        days = days.with_columns(low=pl.lit(None, pl.Float64), high=pl.lit(None, pl.Float64))
    error = 100 * (pl.col("estimate") / pl.col("truth") - 1)
    return days.group_by("group", "case", "estimator", maintain_order=True).agg(
        days=pl.len(),
        bias=error.mean(),
        bias_se=error.std() / pl.len().sqrt(),
        rmse=(error**2).mean().sqrt(),
        coverage=100 * pl.col("truth").is_between("low", "high").mean(),
        simulated=True,
    )


def overview(scores: pl.DataFrame) -> pl.DataFrame:
    """The headline beside rv5, and beside the best classical measure before and after cleaning."""
    name = pl.col("estimator")

    def of(estimator: str, column: str = "rmse") -> pl.Expr:
        return pl.col(column).filter(name == estimator).first()

    def best(suffix: str) -> pl.Expr:
        among = name.is_in([measure + suffix for measure in VARIANCES])
        return (
            pl.format("{} {}", pl.col("rmse").round(1), name)
            .filter(among)
            .sort_by(pl.col("rmse").filter(among))
            .first()
        )

    return (
        scores.filter(pl.col("group") != "correction")
        .group_by("case", maintain_order=True)
        .agg(
            days=of("headline", "days"),
            bias=of("headline", "bias"),
            rmse=of("headline"),
            coverage=of("headline", "coverage"),
            huber_1s=of("huber_1s"),
            rv5=of("rv5"),
            qmle=of("qmle"),
            best_classical=best(""),
            best_after_bg=best("_bg"),
        )
    )
