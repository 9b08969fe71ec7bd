"""How kernels are compiled: serial loops, cached on disk, that `hfvol.threads` runs in parallel."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which make slices slow.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile with strict floating point."""
    return numba.njit(**_OPTIONS)(function)


def vector_kernel(function: Function) -> Function:
    """Compile a loop over values that are not NaN; its sums may be reordered into vector lanes."""
    relaxed = {"reassoc", "contract", "nsz", "nnan"}
    return numba.njit(fastmath=relaxed, **_OPTIONS)(function)


def plain(array: Any, dtype: type = np.float64) -> NDArray[Any]:
    """A contiguous, writable array: numba compiles a kernel again for any other kind."""
    return np.require(array, dtype, ["C", "W", "E"])
