"""The stage functions load numba, which takes a second: so only when needed, and early if so."""

import threading
from functools import cache
from importlib import import_module
from types import ModuleType

_loading = threading.Lock()  # two threads that import numba's modules at once can deadlock


def load_steps() -> ModuleType:
    with _loading:
        return _load()


@cache
def start_loading_steps() -> None:
    threading.Thread(target=load_steps).start()


@cache
def _load() -> ModuleType:
    steps = import_module("hfvol.pipeline.steps")
    filters = import_module("hfvol.filters")
    # numba starts up on first use.
    filters.estimate([0.0], filters.Squared(), filters.Exponential(3))
    return steps
