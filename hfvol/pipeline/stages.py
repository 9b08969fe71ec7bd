"""The table of stages. Each one's function has its name in `hfvol.pipeline.steps`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hfvol.settings import Settings, return_lags, values_of


@dataclass(frozen=True)
class Stage:
    name: str
    inputs: tuple[str, ...]  # stages of the same day
    settings: tuple[str, ...]  # sections or single settings; "lags" is all lags in use
    earlier: str = ""  # the table it takes from earlier days
    also_writes: str = ""  # a small table for later days, beside NAME.parquet
    also_takes: Callable[[Settings], tuple[str, ...]] = lambda _: ()  # inputs that settings add
    aside: bool = False  # no stage waits for it, so it may run beside the others
    revision: int = 1  # raise it when the results change, and stored ones are recomputed

    @property
    def tables(self) -> tuple[str, ...]:
        return (self.name, self.also_writes) if self.also_writes else (self.name,)

    def inputs_used(self, settings: Settings) -> tuple[str, ...]:
        return self.inputs + self.also_takes(settings)

    def settings_used(self, settings: Settings) -> dict[str, Any]:
        lags = {"lags": return_lags(settings)} if "lags" in self.settings else {}
        return values_of(settings, *self.settings) | lags if self.settings else {}


def _measured_filters(settings: Settings) -> tuple[str, ...]:
    return ("huber",) if "huber" in settings.classical.prices else ()


STAGES = {
    stage.name: stage
    for stage in (
        Stage("clean", (), ("clean", "market")),
        Stage("median", ("clean",), ("median", "scale.opening_seconds"), also_writes="opening"),
        Stage("scale", ("clean", "median"), ("scale",), earlier="opening"),
        Stage("huber", ("clean", "scale"), ("huber",)),
        Stage("correction", ("clean", "scale", "huber"), ("correction", "lags")),
        Stage(
            "signature",
            ("clean", "median", "scale", "huber", "correction"),
            ("signature.noise_correction", "headline", "lags"),
            also_writes="profile",
        ),
        Stage(
            "spot",
            ("clean", "scale", "huber", "correction", "signature"),
            ("spot", "history"),
            earlier="profile",
        ),
        Stage("direction", ("clean", "huber"), ("direction",), aside=True),
        Stage("classical", ("clean",), ("classical",), also_takes=_measured_filters, aside=True),
        Stage("noise", ("clean", "scale", "huber"), (), aside=True),
    )
}
DAILY_TABLES = ("signature", "classical", "noise", "opening", "profile")  # small on any day
STAGE_OF = {table: stage for stage in STAGES.values() for table in stage.tables}
