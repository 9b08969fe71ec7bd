"""Choose weights and an anchor by how well they predict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hfvol.errors import UsageError
from hfvol.filters.compiled import Floats
from hfvol.filters.fitting import estimate
from hfvol.filters.inputs import as_observations
from hfvol.filters.losses import Loss
from hfvol.filters.weights import Weights


@dataclass(frozen=True, eq=False)
class Choice:
    """The best `weights` and `anchor`, and the average `losses` by candidate and anchor."""

    weights: Weights
    anchor: float
    losses: Floats


def choose(
    y: Any,
    loss: Loss,
    candidates: Sequence[Weights],
    *,
    anchors: Sequence[float] = (1.0,),
    **options: Any,
) -> Choice:
    """Pick the candidate and anchor whose predictor has the smallest average loss.

    All are scored on the same observations: those that each of them can predict. `options` go to
    `estimate`.

    >>> from hfvol.filters import Exponential, Median
    >>> choose(np.arange(50.0), Median(), [Exponential(1), Exponential(10)]).weights
    Exponential(half_life=1.0)
    """
    if not (isinstance(candidates, Sequence) and len(candidates) and len(anchors)):
        raise UsageError("choose needs a list of weight models and at least one anchor.")
    y = as_observations(y, "y", rows_allowed=getattr(loss, "_takes_rows", False))
    scores = np.empty((len(candidates), len(anchors), len(y)))
    for row, weights in enumerate(candidates):
        for column, anchor in enumerate(anchors):
            predicted = estimate(y, loss, weights, kind="predictor", anchor=anchor, **options)
            scores[row, column] = loss(predicted, y)
    common = ~np.isnan(scores).any(axis=(0, 1))
    if not common.any():
        raise UsageError("No observation can be predicted by every candidate. Is a window 1?")
    losses = scores[:, :, common].mean(axis=2)
    best_row, best_column = divmod(int(np.argmin(losses)), len(anchors))
    return Choice(candidates[best_row], float(anchors[best_column]), losses)
