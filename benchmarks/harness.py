"""Timing, memory and tables for the benchmarks. Run them on an otherwise idle machine."""

import platform
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from hfvol.threads import core_count

HFVOL = [sys.executable, "-m", "hfvol"]

# A child inherits its parent's peak memory, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
sys.exit(code)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def process_cost(*command, env=None):
    arguments = [sys.executable, "-c", _MEASURE, *map(str, command)]
    result = subprocess.run(arguments, capture_output=True, text=True, env=env)
    if result.returncode:
        sys.exit(result.stderr)
    return Cost(*map(float, result.stdout.split()))


def best_time(function, repeats=5):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


def hardware():
    info = Path("/proc/cpuinfo")
    model = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    name = model[1] if model else platform.processor()
    return f"{name}, {core_count()} cores, Python {platform.python_version()}"


def print_table(headings, rows):
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)
