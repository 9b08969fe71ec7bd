"""The stage that finds the day's jumps."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from hfvol.pipeline.stages.definition import Kept, Notes, Output, Stage, columns
from hfvol.pipeline.stages.headline import HEADLINE
from hfvol.runtime.clock import SECOND

if TYPE_CHECKING:
    import polars as pl

    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.runtime.arrays import Booleans
    from hfvol.taq.calendar import Session
    from hfvol.volatility.daily.moves import Move


_HALT_IN_MEAN_SPANS = 4


class _Row(NamedTuple):
    time: int  # on the market's wall clock, of the first trade that shows the move
    size: float
    statistic: float
    kind: str
    duration: float
    variance: float


class JumpNotes(Notes, frozen=True):
    jumps: int  # the rows of the table, with the drifts and reversals
    jump_variance: float
    continuous_variance: float

    def lines(self) -> dict[str, str]:
        share = self.jump_variance / (self.jump_variance + self.continuous_variance)
        moves = "1 large move" if self.jumps == 1 else f"{self.jumps} large moves"
        return {"Jumps": f"{share:.1%} of the variance; {moves} listed"} if self.jumps else {}


def listed_moves(day: DayTables) -> list[Move]:
    """Those that are significant at jumps.level."""
    from hfvol.volatility.daily.moves import HEADLINE_LEVEL, find_moves

    level = day.settings.jumps.level
    return day.variation.moves if level == HEADLINE_LEVEL else find_moves(day.robust_price, level)


def listed_bars(day: DayTables) -> Booleans:
    """Which bars have a jump at jumps.level."""
    from hfvol.volatility.move_statistic import critical_value

    found = day.bar_variation
    return found.jumps(critical_value(day.settings.jumps.level, len(found.returns)))


def _jumps(day: DayTables) -> Output[JumpNotes]:
    from hfvol.volatility.daily.moves import NO_JUMPS

    variance = day.notes(HEADLINE).variance
    rows = _jumps_of_bars(day) if day.bar_seconds else _moves_of_trades(day, variance)
    of_jumps = sum((row.variance for row in rows if row.kind not in NO_JUMPS), 0.0)
    notes = JumpNotes(len(rows), of_jumps, max(variance - of_jumps, 0.0))
    return Output(partial(_table, rows, day.session), notes)


def _table(rows: list[_Row], session: Session) -> pl.DataFrame:
    import polars as pl

    times, *values = zip(*rows, strict=True) if rows else [()] * len(_Row._fields)
    columns = (
        pl.Series(name, column, pl.String if name == "kind" else pl.Float64)
        for name, column in zip(_Row._fields[1:], values, strict=True)
    )
    return pl.DataFrame([session.in_zone(pl.Series("time", times, pl.Int64)), *columns])


def _moves_of_trades(day: DayTables, variance: float) -> list[_Row]:
    price, moves = day.robust_price, listed_moves(day)
    added, times = _variances_added(day, moves, variance), day.times
    return [
        _Row(
            int(times[price.first_trades[move.first + 1]]),
            move.size,
            move.statistic,
            move.kind,
            move.duration(price),
            added[move],
        )
        for move in moves
    ]


def _jumps_of_bars(day: DayTables) -> list[_Row]:
    """A jump's time is its bar's start, and its duration the bar's length."""
    from hfvol.volatility.daily.robust_price import SHORTEST_HALT

    found, length, rows = day.bar_variation, day.bar_variation.bars.length, []
    for bar in listed_bars(day).nonzero()[0]:
        span = found.spans[bar] / SECOND
        is_halt = span > max(_HALT_IN_MEAN_SPANS * found.spans.mean() / SECOND, SHORTEST_HALT)
        kind = "open" if found.is_opening[bar] else "halt" if is_halt else "trading"
        start = int(day.session.wall_clock(found.bars.ends[bar] - length + 1)) - 1
        size, statistic, variance = (
            float(values[bar]) for values in (found.returns, found.statistics, found.variances)
        )
        rows.append(_Row(start, size, statistic, kind, length / SECOND, variance))
    return rows


def _variances_added(day: DayTables, moves: list[Move], variance: float) -> dict[Move, float]:
    """What each move adds to the day's `variance`. At a fixed lag it gets the same share of it."""
    jumps_first = sorted(moves, key=lambda move: not move.is_jump)
    added = day.variation.variances_of(jumps_first)
    scale = variance / max(day.headline.variance, sum(added)) if moves else 1
    return {move: scale * part for move, part in zip(jumps_first, added, strict=True)}


JUMPS = Stage(
    name="jumps",
    purpose="The jumps, and their share of the variance.",
    compute=_jumps,
    inputs=("clean", "headline"),
    settings=("jumps",),
    tables=(Kept("jumps", daily=True),),
    notes=JumpNotes,
    panel=columns("jumps", "jump_variance", "continuous_variance"),
    takes_bars=True,
    revision=3,
)
