"""How often jumps are found on simulated days: with none, a planted one, news or a crash."""

from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from hfvol.analysis.studies.accuracy import named_cases
from hfvol.pipeline.running.simulated_days import simulated_tables
from hfvol.runtime.progress import Part, Progress
from hfvol.runtime.threads import thread_map
from hfvol.settings import Settings
from hfvol.simulation.events import Event
from hfvol.simulation.model import TapeModel
from hfvol.simulation.tapes import DEMO_DAY, simulate_day
from hfvol.taq.calendar import session_of, year_seconds
from hfvol.volatility.daily.classical import grid_returns, ratio_statistic
from hfvol.volatility.daily.moves import find_moves
from hfvol.volatility.daily.robust_price import robust_price
from hfvol.volatility.tape import Tape

SIZES = (0.0, 0.1, 0.25, 0.5, 1.0)  # in percent
_HARD = TapeModel(volatility=30, price=100, sweep_share=0.6, opening_spread=8, wild_runs=5)
_TAPES = {
    "thin": replace(_HARD, trades=5000, spread=6),
    "medium": replace(_HARD, trades=60_000, spread=2),
    "fast": replace(_HARD, trades=600_000),
    "wide tick": replace(_HARD, trades=60_000, price=100 / 12, opening_spread=2),
}
_WITHIN_SECONDS = 30
_EVENTS: dict[str, dict[str, Any]] = {"news": {"news": 1}, "crash": {"crashes": 1}}


def run_jump_study(
    days: int, seed: int, only: list[str], settings: Settings, progress: Progress
) -> pl.DataFrame:
    """By tape and size: the percent of days with the jump found, and with a 5-minute alarm.

    At a size of 0 these are the false alarms. Where `event` is news or a crash and no instant jump,
    it must be listed once, and as what it is.
    """
    names = named_cases(list(_TAPES), only)
    rows = [
        row
        for name in names
        for day_rows in thread_map(
            partial(_measure, name, seed, settings, progress, days), range(days)
        )
        for row in day_rows
    ]
    rates = pl.DataFrame(rows).group_by("tape", "size", "event", maintain_order=True).mean()
    rates = rates.with_columns(pl.col("found", "five_minute") * 100, days=days, simulated=True)
    return rates.select(pl.exclude("event"), "event")


def _measure(
    name: str, seed: int, settings: Settings, progress: Progress, days: int, day: int
) -> list[dict[str, Any]]:
    done = list(_TAPES).index(name) * days + day
    progress(Part(f"{name}: day {day + 1} of {days}", done, len(_TAPES) * days))
    rng = np.random.default_rng([seed, list(_TAPES).index(name), day])
    model, level = replace(_TAPES[name], seed=int(rng.integers(2**62))), settings.jumps.level
    calm = _simulated(model, settings)[0]
    after = calm.seconds > rng.uniform(0.02, 0.98) * calm.day_seconds
    when, rows = calm.seconds[after.argmax()], []

    def row(tape: Tape, event: str, size: float, found: bool) -> dict[str, Any]:
        statistic = ratio_statistic(grid_returns(tape, tape.log_prices, 300))
        has_alarm = statistic > -NormalDist().inv_cdf(level)
        return {
            "tape": name,
            "size": size,
            "event": event,
            "found": found,
            "five_minute": has_alarm,
        }

    for size in SIZES:
        tape = replace(calm, log_prices=calm.log_prices + rng.choice([-1, 1]) * size / 100 * after)
        starts = [start for start, _ in _listed(tape, level)]
        found = any(abs(start - when) <= _WITHIN_SECONDS or not size for start in starts)
        rows.append(row(tape, "jump", size, found))
    for event_name, options in _EVENTS.items():
        tape, [event] = _simulated(replace(model, **options), settings)
        kinds = [
            kind
            for start, kind in _listed(tape, level)
            if -_WITHIN_SECONDS <= start - event.start <= event.duration + _WITHIN_SECONDS
        ]
        found = kinds == ["reversal" if event.is_crash else "trading"]
        rows.append(row(tape, event_name, 100 * abs(event.size), found))
    return rows


def _simulated(model: TapeModel, settings: Settings) -> tuple[Tape, list[Event]]:
    day = simulate_day(model, session_of(DEMO_DAY, settings.market), year_seconds(settings.market))
    return simulated_tables(day.rows, settings).tape, day.events


def _listed(tape: Tape, level: float) -> list[tuple[float, str]]:
    """Each move's start and kind."""
    price = robust_price(tape)
    return [(price.seconds[move.first + 1], move.kind) for move in find_moves(price, level)]
