"""The source that stands in when there is no data: one simulated day."""

from datetime import date

from hfvol.remarks import Remark
from hfvol.settings import Settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.tapes import DEMO_DAY, DEMO_TICKER, simulate_day
from hfvol.taq.calendar import session_of, year_seconds
from hfvol.taq.raw_rows import RawRows

DEMO_DIGEST = "04b3b6ce18ce5ce182997ff3"  # stands for the demo's rows; change it when they change


class DemoSource:
    """It answers as a `Source` does. Unless it `is_offered`, it holds nothing."""

    is_collection = False

    def __init__(self, settings: Settings, *, is_offered: bool) -> None:
        self._market, self._is_offered = settings.market, is_offered
        self.damaged: list[str] = []

    def close(self) -> None:
        """It has nothing open."""

    def holds(self, ticker: str, day: date) -> bool:
        return self._is_offered and (ticker, day) == (DEMO_TICKER, DEMO_DAY)

    def find(self, ticker: str, day: date, *, again: bool = False) -> RawRows | None:
        if not self.holds(ticker, day):
            return None
        model, session = TapeModel(), session_of(day, self._market)
        label = (
            f"No data was given, so this is a SIMULATED tape, not {ticker}'s trades. "
            f"The true volatility is {model.volatility:g}%."
        )
        return RawRows(
            lambda: [simulate_day(model, session, year_seconds(self._market, day)).rows.clone],
            DEMO_DIGEST,
            simulated=True,
            remarks=(Remark("demo", label),),
        )

    def explain_absence(self, ticker: str, day: date) -> str:
        return (
            f"There is no data for {ticker} on {day}. Name your trades with --data PATH. "
            f"Without data, only {DEMO_TICKER} on {DEMO_DAY} runs, on a simulated tape."
        )
