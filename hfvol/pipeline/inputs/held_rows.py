"""A source of rows that come from no file: a caller's arrays, or a simulated day."""

from collections.abc import Mapping
from datetime import date

from hfvol.taq.raw_rows import RawRows


class HeldRows:
    """It answers as a `Source` does. `advice` is for someone who asks for another day."""

    is_collection = False

    def __init__(self, rows: Mapping[tuple[str, date], RawRows], advice: str = "") -> None:
        self._rows, self._advice = rows, advice
        self.damaged: list[str] = []

    def close(self) -> None:
        """It has nothing open."""

    def tickers(self) -> list[str]:
        return sorted({ticker for ticker, _ in self._rows})

    def holds(self, ticker: str, day: date) -> bool:
        return (ticker, day) in self._rows

    def find(
        self, ticker: str, day: date, *, again: bool = False, contract: str = ""
    ) -> RawRows | None:
        return self._rows.get((ticker, day))

    def explain_absence(self, ticker: str, day: date) -> str:
        return f"There is no data for {ticker} on {day}. {self._advice}"
