"""`hfvol.covariance`: a day's covariance matrix and betas, or their sum over days."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from hfvol.analysis.covariance_result import Covariance
from hfvol.analysis.covariances import covariance_of_days
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.settings import load_settings


def covariance(
    day: str | date | None = None,
    tickers: Sequence[str] | str | None = None,
    *,
    market: str | None = None,
    last: str | date | None = None,
    data: Any = None,
    out: str | os.PathLike[str] = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Covariance:
    """The covariance matrix of log returns from open to close, as `hfvol covariance` gives it.

    It is saved under `out`, along with the days that had to be computed for it.

    Args:
        day: The trading day, or the first of several. By default, every day in the data.
        tickers: Such as ["IBM", "SPY"]. By default, every ticker in the data.
        market: The ticker that betas are taken against.
        last: The last day. Several days are summed, and each one's result is in `.days`.
        data, out, config, settings: As for `hfvol.run`.

    Returns:
        A `Covariance`. A ticker that cannot be run is left out, and named in its `.warnings`.

    Example:
        >>> folder = samples / "vendors"
        >>> result = hfvol.covariance(tickers="ALPACA,LSEG", market="LSEG", data=folder)
        >>> result.matrix.shape, result.betas.columns
        ((2, 2), ['ticker', 'beta', 'beta_se'])
    """
    chosen, folder = load_settings(config, settings), Path(out).expanduser()
    choice = Choice.of_call(tickers, day, last)
    names, days = choice.resolve(data, FolderStore(folder), chosen)
    return covariance_of_days(days, names, market, data, folder, chosen)[0]
