"""One ticker-day of an input, as it was read and before any cleaning."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from hfvol.remarks import Remark
from hfvol.tables.values.clocks import Clock
from hfvol.taq.bar_stamps import BAR_ENDS, BAR_STARTS

Piece = Callable[[], pl.DataFrame]
FEW_ROWS = 5000  # on such a day, a thread or a task of its own costs more than it saves
# These warnings can be cured without changing a row, so they are not stored with the cleaned rows.
ABOUT_THE_FILES = ("brokers_clock", "unused_zone", "other_clock", "other_ticker")


@dataclass(frozen=True)
class RawRows:
    """What is known about the rows without holding them. `pieces` can fetch them in turn."""

    pieces: Callable[[], list[Piece]]
    digest: str = ""  # equal for equal rows, in any layout; several files' are joined by +
    rows: int = 0  # if they have been counted
    simulated: bool = False
    unreadable: int = 0  # rows
    unselected: int = 0  # rows of another kind, or that input.select leaves out
    separators: tuple[str, ...] = ()  # columns whose groups have prices of their own
    remarks: tuple[Remark, ...] = ()
    row_kind: str = ""  # what each row of quotes said (`row_kinds`), or a bar's time (`bar_stamps`)
    hours_cure: str = ""  # for many rows outside the hours, if the settings would not cure that
    clock: Clock | None = None  # that the times were read on
    contract: str = ""  # the one that is measured, if the data tells contracts apart

    @property
    def are_bars(self) -> bool:
        return self.row_kind in (BAR_STARTS, BAR_ENDS)

    def read(self) -> pl.DataFrame:
        """All the rows at once."""
        frames = [load() for load in self.pieces()]
        if len(frames) == 1:
            return frames[0].rechunk()
        empty = pl.DataFrame(schema={"time": pl.Int64, "price": pl.Float64})
        return pl.concat(frames, how="diagonal") if frames else empty

    def all_remarks(self) -> list[Remark]:
        skipped = Remark("unreadable", f"{self.unreadable:,} unreadable rows were skipped.")
        return [*self.remarks, skipped] if self.unreadable else list(self.remarks)
