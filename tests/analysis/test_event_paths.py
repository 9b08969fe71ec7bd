"""The paths through many windows, against the table of the same events."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import ttest_1samp

from hfvol.analysis.events.paths import MOST_UNUSUAL, EventPaths
from hfvol.analysis.events.study import study_events
from hfvol.analysis.events.table import read_events

from support import DEFAULTS, job_for
from walks import BP, NOON, VARIANCE, Walk, at


@pytest.mark.slow
def test_paths_in_event_time_agree_with_the_table_and_the_trades():
    names = [f"S{seed}" for seed in range(MOST_UNUSUAL + 2)]
    trades = pl.concat(
        Walk(seed, [(12, 0.01)]).trades(11, 13, ticker=name) for seed, name in enumerate(names)
    )
    paths, events = EventPaths(600, 1200), read_events([NOON, at(11)], DEFAULTS)
    rows = study_events(job_for(trades), events, [], (600, 1200), None, paths).table
    rows = rows.drop_nulls("log_return")  # at 11 there is no price before the window
    assert len(rows) == paths.count == len(names)
    mean, error = paths.mean_path()
    assert mean[0] == 0 and mean[-1] == pytest.approx(rows["log_return"].mean())
    assert np.isnan(error[-1])  # they all share one event
    assert mean[123] - mean[119] == pytest.approx(0.01, abs=3 * BP)  # from -5 s to +15 s
    assert paths.activity_per_minute().sum() == pytest.approx(rows["volume"].mean())
    variances = paths.variance_per_second()
    assert variances[10] == pytest.approx(0.01**2 / 60, rel=0.1)
    assert np.delete(variances, 10).mean() == pytest.approx(VARIANCE, rel=0.15)
    smallest = rows.sort(pl.col("statistic").abs())["ticker"][:2]
    assert {path.label.split()[0] for path in paths.unusual} == set(names) - set(smallest)


def test_the_mean_paths_band_is_students_for_few_events():
    paths, events = EventPaths(600, 1200), read_events([at(12), at(13), at(14)], DEFAULTS)
    rows = study_events(job_for(Walk(0).trades()), events, [], (600, 1200), None, paths).table
    mean, margin = (values[-1] for values in paths.mean_path())
    expected = tuple(ttest_1samp(rows["log_return"].to_numpy(), 0).confidence_interval())
    assert (mean - margin, mean + margin) == pytest.approx(expected)
