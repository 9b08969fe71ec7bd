"""How often the headline's 95% interval holds the truth, on more days than the study can afford.

The study's own SIMULATED days come first among them.
"""

from functools import partial

import numpy as np

from hfvol.analysis.studies.accuracy import CASES
from hfvol.pipeline.running.simulated_days import simulated_tables
from hfvol.runtime.threads import thread_map
from hfvol.settings import load_settings
from hfvol.volatility.daily.headline import measure_headline

from harness import print_table

DAYS, SETTINGS = 300, load_settings()


def is_covered(case, day):
    rows, truth = case.simulate(case.seed_of(0, day), SETTINGS)
    tables = simulated_tables(rows, SETTINGS)
    interval = measure_headline(tables.tape, tables.robust_price).interval()
    low, high = tables.tape.annualised(np.array(interval))
    return low <= truth <= high


def rows():
    for case in (case for case in CASES if case.group == "realistic"):
        covered = thread_map(partial(is_covered, case), range(DAYS))
        in_study = covered[: round(100 * case.share_of_days)]
        yield case.name, f"{100 * np.mean(covered):.1f}", f"{100 * np.mean(in_study):.1f}"


print_table(["Case", f"Coverage over {DAYS} days", "Over the study's days"], rows())
