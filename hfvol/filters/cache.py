"""numba's cache of compiled kernels, made safe against edits and quicker to load."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parents[1]


class KernelCache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        """numba watches only a kernel's own file, though kernels from others are built into it."""
        return (*super()._index_key(signature, codegen), _source_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import its whole compiler and SciPy; machine code needs neither."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


@cache
def _source_digest() -> str:
    files = sorted([*_PACKAGE.glob("filters/*.py"), *_PACKAGE.glob("volatility/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
