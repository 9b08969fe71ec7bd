"""The stage that finds the day's jumps."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hfvol.pipeline.stages.definition import Kept, Notes, Output, Stage, columns
from hfvol.pipeline.stages.headline import HEADLINE

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.volatility.daily.moves import Move


class JumpNotes(Notes, frozen=True):
    jumps: int
    jump_variance: float
    continuous_variance: float

    def lines(self) -> dict[str, str]:
        share = self.jump_variance / (self.jump_variance + self.continuous_variance)
        return {"Jumps": f"{self.jumps}, with {share:.1%} of the variance"} if self.jumps else {}


def listed_moves(day: DayTables) -> list[Move]:
    """Those that are significant at jumps.level."""
    from hfvol.volatility.daily.moves import HEADLINE_LEVEL, find_moves

    level = day.settings.jumps.level
    return day.variation.moves if level == HEADLINE_LEVEL else find_moves(day.robust_price, level)


def _jumps(day: DayTables) -> Output[JumpNotes]:
    import polars as pl

    price, moves = day.robust_price, listed_moves(day)
    starts = price.first_trades[[move.first + 1 for move in moves]]
    frame = pl.DataFrame(
        [
            day["clean"].frame["time"].gather(starts),
            pl.Series("size", [move.size for move in moves], pl.Float64),
            pl.Series("statistic", [move.statistic for move in moves], pl.Float64),
            pl.Series("kind", [move.kind for move in moves], pl.String),
            pl.Series("duration", [move.duration(price) for move in moves], pl.Float64),
        ]
    )
    variance, of_jumps = day.notes(HEADLINE).variance, day.variation.of_jumps(moves)
    if of_jumps and day.settings.headline.lag != "auto":  # such a headline gets the same share
        of_jumps *= variance / day.headline.variance
    of_jumps = min(of_jumps, variance)
    return Output(frame, JumpNotes(len(moves), of_jumps, variance - of_jumps))


JUMPS = Stage(
    name="jumps",
    purpose="The jumps, and their share of the variance.",
    compute=_jumps,
    inputs=("clean", "headline"),
    settings=("jumps",),
    tables=(Kept("jumps", daily=True),),
    notes=JumpNotes,
    panel=columns("jumps", "jump_variance", "continuous_variance"),
    revision=2,
)
