"""The stages, in the order in which they run, and what follows from their declarations.

A stage imports NumPy, polars and the estimators inside its functions, so that `hfvol --help` loads
none of them, and a day that is up to date loads no numba.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from hfvol.errors import UsageError
from hfvol.pipeline.stages.classical import CLASSICAL
from hfvol.pipeline.stages.clean import CLEAN, TRADES
from hfvol.pipeline.stages.definition import Raw, Stage
from hfvol.pipeline.stages.headline import HEADLINE
from hfvol.pipeline.stages.jumps import JUMPS
from hfvol.pipeline.stages.price_filters import HUBER, MEDIAN, SCALE
from hfvol.pipeline.stages.quotes import LIQUIDITY, QUOTES
from hfvol.pipeline.stages.residuals import DIRECTION, NOISE
from hfvol.pipeline.stages.signature import CORRECTION, SIGNATURE
from hfvol.pipeline.stages.spot import SPOT
from hfvol.settings import Settings

_IN_ORDER: tuple[Stage[Any], ...] = (
    CLEAN,
    MEDIAN,
    SCALE,
    HUBER,
    CORRECTION,
    SIGNATURE,
    HEADLINE,
    JUMPS,
    SPOT,
    DIRECTION,
    CLASSICAL,
    NOISE,
    QUOTES,
    LIQUIDITY,
)
STAGES = {stage.name: stage for stage in _IN_ORDER}
STAGE_OF = {table.name: stage for stage in _IN_ORDER for table in stage.tables}
STAGE_OF_COLUMN = {column: stage for stage in _IN_ORDER for column in stage.panel}
DAILY_TABLES = tuple(table.name for stage in _IN_ORDER for table in stage.tables if table.daily)


def in_order(names: Iterable[str]) -> list[str]:
    chosen = set(names)
    return [name for name in STAGES if name in chosen]


def with_inputs(names: Iterable[str], settings: Settings) -> list[str]:
    """These stages and all of the same day that they need, in order."""
    needed = set(names)
    for stage in reversed(STAGES.values()):
        if stage.name in needed:
            needed.update(stage.stages_used(settings))
    return in_order(needed)


def with_dependents(names: Iterable[str], settings: Settings) -> list[str]:
    """These stages and all that need them, in order."""
    reached = set(names)
    for stage in STAGES.values():
        if reached.intersection(stage.stages_used(settings)):
            reached.add(stage.name)
    return in_order(reached)


def stages_on_history(settings: Settings) -> list[str]:
    """Those whose results depend on earlier days, by themselves or through their inputs."""
    return with_dependents((stage.name for stage in STAGES.values() if stage.earlier), settings)


@lru_cache(maxsize=64)
def stages_on_ticks(settings: Settings) -> frozenset[str]:
    """Those that a day of bars goes without."""
    own = (stage.name for stage in _IN_ORDER if not stage.takes_bars)
    return frozenset(with_dependents(own, settings))


def stages_on(kind: Raw, settings: Settings) -> list[str]:
    """Those that need this kind of input, by themselves or through their inputs."""
    return with_dependents([stage_reading(kind).name], settings)


def kinds_of_input(names: Iterable[str] = STAGES) -> list[Raw]:
    """Those that these stages read."""
    return [kind for name in names if (kind := STAGES[name].raw)]


def stage_reading(kind: Raw) -> Stage[Any]:
    return next(stage for stage in STAGES.values() if stage.raw == kind)


def optional_kinds(name: str, settings: Settings) -> list[Raw]:
    """The inputs besides trades that a stage needs. A day has the stage only if it has them."""
    return [kind for kind in kinds_of_input(with_inputs([name], settings)) if kind != TRADES]


@lru_cache(maxsize=64)
def kind_of_prices(settings: Settings) -> Raw:
    """The input that is cleaned and measured: the trades, or what stands in for them."""
    return next(kind for kind in kinds_of_input() if kind.price == settings.input.price)


@lru_cache(maxsize=64)
def settings_of_all_stages(settings: Settings) -> Mapping[str, Any]:
    return {
        name: value for stage in _IN_ORDER for name, value in stage.settings_used(settings).items()
    }


@dataclass(frozen=True)
class StageChoice:
    names: list[str]  # in order, with all that they need
    by_name: frozenset[str] = frozenset()  # asked for by name, so they may not be skipped


EVERY_STAGE = StageChoice(list(STAGES))


def choose_stages(
    only: str | Iterable[str] | None, settings: Settings, options: Mapping[str, Any] = {}
) -> StageChoice:
    """The stages in `only`, the headline and all that these need. None is every stage.

    `options` are the call's other inputs, such as {"quotes": path}. One that none of these stages
    would read brings its own stages along, so that it is never ignored.
    """
    if only is None:
        return StageChoice(list(STAGES))
    groups = [only] if isinstance(only, str) else only
    names = {name.strip().lower() for group in groups for name in str(group).split(",")} - {""}
    if not names or not names <= STAGES.keys():
        wrong = (
            f"There is no stage {min(names - STAGES.keys())!r}." if names else "No stage is named."
        )
        raise UsageError(f"{wrong} The stages are {', '.join(STAGES)}.")
    needed = with_inputs([*names, HEADLINE.name], settings)  # every summary has the headline
    for kind in kinds_of_input():
        is_unread = kind not in (*kinds_of_input(needed), kind_of_prices(settings))
        if is_unread and options.get(kind.option) is not None:
            needed = with_inputs([*needed, *stages_on(kind, settings)], settings)
    return StageChoice(needed, frozenset(names))
