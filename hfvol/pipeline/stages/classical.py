"""The stage of the classical daily measures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

from hfvol.pipeline.stages.definition import Notes, Output, Results, Stage
from hfvol.remarks import Remark

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables


class ClassicalResults(Results, frozen=True):
    classical: dict[str, dict[str, int | float | None]]  # by price, then by measure

    @classmethod
    def of(cls, day: DayTables) -> Self:
        return cls({row.pop("price"): row for row in day["classical"].frame.to_dicts()})

    def columns(self) -> dict[str, Any]:
        return {
            name if price == "trades" else f"{price}_{name}": value
            for price, measures in self.classical.items()
            for name, value in measures.items()
        }


def _classical(day: DayTables) -> Output[Notes]:
    from hfvol.pipeline.stages.day_tables import frame_of
    from hfvol.volatility.daily.classical import classical_measures

    rows: list[dict[str, Any]] = []
    for name in dict.fromkeys(day.settings.classical.prices):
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
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    return Output(frame_of(columns), Notes(remarks=warnings))


CLASSICAL = Stage(
    name="classical",
    purpose="The classical daily measures, such as rv5 and rk_parzen.",
    compute=_classical,
    notes=Notes,
    results=ClassicalResults,
    inputs=("clean",),
    settings=("classical",),
    also_takes=lambda settings: ("huber",) if "huber" in settings.classical.prices else (),
    daily=True,
    aside=True,
    revision=4,
)
