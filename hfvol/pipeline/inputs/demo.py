"""The simulated day that stands in when there is no data."""

from functools import partial

from hfvol.remarks import Remark
from hfvol.settings import Market
from hfvol.simulation.model import TapeModel
from hfvol.simulation.tapes import DEMO_DAY, DEMO_TICKER, simulate_day
from hfvol.taq.calendar import session_of, year_seconds
from hfvol.taq.raw_rows import Piece, RawRows

DEMO_DIGEST = "04b3b6ce18ce5ce182997ff3"  # stands for the demo's rows; change it when they change
WITHOUT_DATA = (
    f"Name your trades with --data PATH. Without data, only {DEMO_TICKER} on {DEMO_DAY} runs, on a "
    "simulated tape."
)


def demo_rows(market: Market) -> RawRows:
    label = (
        f"No data was given, so this is a SIMULATED tape, not {DEMO_TICKER}'s trades. "
        f"The true volatility is {TapeModel().volatility:g}%."
    )
    remarks = (Remark("demo", label),)
    return RawRows(partial(_simulate, market), DEMO_DIGEST, simulated=True, remarks=remarks)


def _simulate(market: Market) -> list[Piece]:
    session, year = session_of(DEMO_DAY, market), year_seconds(market, DEMO_DAY)
    return [simulate_day(TapeModel(), session, year).rows.clone]
