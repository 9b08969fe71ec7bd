"""The stage of the classical daily measures."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from hfvol.pipeline.stages.definition import Kept, Notes, Output, Stage, When
from hfvol.remarks import Remark

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables

_MEASURES = (
    "rv5", "rv5_ss", "bv5", "medrv5", "rsp5", "rsn5", "rq5", "rk_parzen", "rk_bandwidth",
    "tsrv", "prv", "rv_tick", "qmle", "bns_z", "rskew", "rkurt",
)  # fmt: skip
_NO_VARIANCES = ("rq5", "rk_bandwidth", "bns_z", "rskew", "rkurt")
VARIANCE_MEASURES = tuple(name for name in _MEASURES if name not in _NO_VARIANCES)


class ClassicalNotes(Notes, frozen=True):
    classical: dict[str, dict[str, int | float | None]]  # by price, then by measure


def _classical(day: DayTables) -> Output[ClassicalNotes]:
    from hfvol.pipeline.stages.day_tables import frame_of_rows
    from hfvol.volatility.daily.classical import classical_measures, measures_of_bars

    rows: list[dict[str, Any]] = []
    if day.bar_seconds:
        measures = measures_of_bars(day.tape_from_open, day.bar_seconds)
        rows.append({"price": "trades", **dict.fromkeys(_MEASURES, math.nan), **measures})
    for name in () if rows else dict.fromkeys(day.settings.classical.prices):
        logs = day.tape.log_prices if name == "trades" else day.array(name, f"log_{name}")
        rows.append({"price": name, **classical_measures(day.tape, logs, day.settings.classical)})
    warnings = [
        Remark(
            f"{measure}_not_positive",
            f"{measure} on the {row['price']} price is not positive, and should not be used.",
        )
        for row in rows
        for measure in ("rk_parzen", "tsrv", "prv")
        if row[measure] <= 0
    ]
    by_price = {
        row["price"]: {name: row[name] if row[name] == row[name] else None for name in _MEASURES}
        for row in rows
    }
    return Output(lambda: frame_of_rows(rows), ClassicalNotes(by_price, remarks=warnings))


CLASSICAL = Stage(
    name="classical",
    purpose="The classical daily measures, such as rv5 and rk_parzen.",
    compute=_classical,
    inputs=("clean", When("huber", lambda settings: "huber" in settings.classical.prices)),
    settings=("classical",),
    tables=(Kept("classical", daily=True),),
    notes=ClassicalNotes,
    panel={
        prefix + measure: ("classical", price, measure)
        for price, prefix in (("trades", ""), ("huber", "huber_"))
        for measure in _MEASURES
    },
    takes_bars=True,
    revision=4,
)
