"""Robust volatility from raw trades. Start with `hfvol.run`; the filters are in `hfvol.filters`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hfvol.errors import HfvolError, UsageError
from hfvol.version import __version__

if TYPE_CHECKING:
    from hfvol.analysis.diagnostics import diagnostics
    from hfvol.pipeline.day import Day, run

__all__ = ["Day", "HfvolError", "UsageError", "__version__", "diagnostics", "run"]

# Loaded on first use, so that `hfvol --help` waits for no numerical library.
_HOMES = {"Day": "pipeline.day", "run": "pipeline.day", "diagnostics": "analysis.diagnostics"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hfvol' has no attribute {name!r}")
    return getattr(import_module(f"hfvol.{_HOMES[name]}"), name)
