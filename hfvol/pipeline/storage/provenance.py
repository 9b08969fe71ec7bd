"""A table, with the record of what it was made from."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

from hfvol.errors import HfvolError
from hfvol.version import FORMAT, __version__


class Origin(msgspec.Struct, frozen=True):
    """Which trades a day's results come from, and how they were cleaned."""

    trades: str  # a digest of the raw rows
    settings: dict[str, Any]
    simulated: bool
    reading: dict[str, Any] | None = None  # see `reading_settings`; unknown up to 0.4.0
    contract: str = ""  # the one that is measured, if the data tells contracts apart
    are_bars: bool = False


class Provenance(msgspec.Struct, frozen=True):
    stage: str
    fingerprint: str  # of the stage, its settings and its inputs: equal ones give equal results
    settings: dict[str, Any]
    inputs: dict[str, str]
    origin: Origin
    notes: dict[str, Any] = {}  # what the stage found besides its tables
    format: int = FORMAT
    version: str = __version__


@dataclass
class Table:
    provenance: Provenance
    load: Callable[[], pl.DataFrame]

    @cached_property
    def frame(self) -> pl.DataFrame:
        return self.load()


class NotUsable(HfvolError):
    """A stored file is missing, damaged or stale. The message completes "FILE ..."."""


def fingerprint_of(*parts: Any) -> str:
    return hashlib.sha256(msgspec.json.encode(parts, order="deterministic")).hexdigest()[:24]


def require_known_format(path: Path, stored_format: Any) -> None:
    if isinstance(stored_format, int) and stored_format > FORMAT:
        raise HfvolError(f"{path} was written by a newer hfvol. Upgrade, or choose another --out.")
