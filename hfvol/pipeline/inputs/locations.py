"""Where the user says that each kind of input is, and which of its days a call needs."""

import os
from collections.abc import Collection, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from hfvol.errors import UsageError
from hfvol.pipeline.stages import STAGE_OF, STAGES, kind_of_prices, with_inputs
from hfvol.pipeline.stages.clean import TRADES
from hfvol.pipeline.stages.definition import Raw
from hfvol.settings import Settings
from hfvol.taq.calendar import day_before, previous_days

DEFAULT_DATA = Path("data")


def location_of(kind: Raw, options: Mapping[str, Any], settings: Settings) -> Any:
    """A path or a frame, from the call's `options` or else the settings; None if neither has it."""
    given = options.get(kind.option)
    if isinstance(given, str) and not given.strip():
        raise UsageError(f"The path to the {kind.option} is empty. Is a shell variable not set?")
    if given is not None:
        return given
    from_environment = os.environ.get("HFVOL_DATA") if kind == TRADES else None
    return from_environment or getattr(settings.input, kind.option, "") or None


def data_location(data: Any, settings: Settings, options: Mapping[str, Any] = {}) -> Any:
    """Of the rows that are measured. Without `data`, what stands in for trades comes first."""
    kind = kind_of_prices(settings)
    if data is None and (own := location_of(kind, options, settings)) is not None:
        return own
    return location_of(TRADES, {TRADES.option: data}, settings)


def history_depth(stages: Collection[str], settings: Settings) -> int:
    """How many trading days back the stages reach, through the earlier days' own histories too."""
    depths = [0]
    for name in with_inputs(stages, settings):
        if earlier := STAGES[name].earlier:
            further = history_depth([STAGE_OF[earlier.table].name], settings)
            depths.append(earlier.days(settings) and earlier.days(settings) + further)
    return max(depths)


def days_in_reach(days: Collection[date], settings: Settings, stages: Collection[str]) -> set[date]:
    """The days, and as much of their history as the stages need."""
    depth, requested, reached = history_depth(stages, settings), set(days), set(days)
    for day in days:
        if depth and day_before(day, settings.market) not in requested:
            reached.update(previous_days(day, depth, settings.market))
    return reached
