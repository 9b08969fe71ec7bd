"""Settings of the process that suit a command, and that a library must not impose."""

import atexit
import gc
import io
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_SECONDS_TO_UNWIND = 2.0
_ctrl_c = threading.Event()


def interrupted() -> bool:
    return _ctrl_c.is_set()


def watch_for_ctrl_c() -> None:
    """See that Ctrl-C ends the process within seconds, whatever its main thread is doing.

    Python runs a signal's handler only when the main thread is back in the interpreter, and the
    compiler's callbacks swallow KeyboardInterrupt. So another thread hears of the signal too.
    """
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return

    def unwind(*_: Any) -> None:
        if not _ctrl_c.is_set():  # a second one must not stop the tidying up
            _ctrl_c.set()
            sys.unraisablehook, threading.excepthook = (lambda _: None), (lambda _: None)
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, unwind)
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_end_after_ctrl_c, args=(receiver,), daemon=True).start()


def _end_after_ctrl_c(signals: socket.socket) -> None:
    from hfvol.runtime.files import abandon_writes

    while signal.SIGINT not in signals.recv(16):
        pass
    deadline = time.monotonic() + _SECONDS_TO_UNWIND
    while time.monotonic() < deadline:
        if hasattr(signal, "pthread_kill") and not interrupted():
            # Importing polars makes the system resume a wait after Ctrl-C. This ends the wait.
            signal.siginterrupt(signal.SIGINT, True)
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        time.sleep(0.05)
    abandon_writes()
    if sys.stderr.isatty():
        os.write(2, b"\x1b[?25h\n")  # the cursor, which a progress bar hides
    os._exit(130)


def tune_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and we need none
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # share NumPy's freed memory
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal in ASCII must not stop a run
        sys.stdout.reconfigure(errors="backslashreplace")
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
