"""Settings of the process that suit a command, and that a library must not impose."""

import atexit
import gc
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and we need none
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # share NumPy's freed memory
    gc.set_threshold(200_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # nor need the collector walk them all once more at the end
    sys.setswitchinterval(0.0005)  # threads that compute must not queue behind one that imports
    if sys.platform == "linux":
        import ctypes

        # Reuse the memory of freed arrays, instead of having the system zero fresh pages for each.
        with suppress(AttributeError, OSError):
            set_option = ctypes.CDLL(None).mallopt
            set_option(_M_MMAP_THRESHOLD, 32 << 20)
            set_option(_M_TRIM_THRESHOLD, 512 << 20)
            set_option(_M_ARENA_MAX, 1)
