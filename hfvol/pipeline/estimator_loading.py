"""The estimators load numba, which takes a second: so only when needed, and early if so."""

import threading
from functools import cache
from importlib import import_module

_loading = threading.Lock()  # two threads that import numba's modules at once can deadlock


def load_numba() -> None:
    with _loading:
        _load()


@cache
def start_loading_numba() -> None:
    threading.Thread(target=load_numba).start()


@cache
def _load() -> None:
    import_module("hfvol.volatility.spot.model")  # and with it most of the estimators
    filters = import_module("hfvol.filters")
    # numba starts up on first use.
    filters.estimate([0.0], filters.Squared(), filters.Exponential(3))
