"""The figures of a covariance matrix."""

from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from hfvol.analysis.covariance_result import Covariance
from hfvol.report.figures import style
from hfvol.report.figures.style import BLUE, GREY, Picture
from hfvol.runtime.arrays import Integers

_MOST_LABELS = 60  # on one side of a figure that is 10 inches wide
_MOST_WITH_NUMBERS = 16
_INCHES_FOR_A_TICKER = 0.075
_WIDEST = 42  # inches, which has room for the labels of 530 tickers


def covariance_pictures(result: Covariance) -> list[Picture]:
    width = min(max(10, 2 + _INCHES_FOR_A_TICKER * len(result.tickers)), _WIDEST)
    pictures = [
        Picture(
            "correlations",
            "Correlations",
            "Tickers that move alike stand together. Where they are many, their labels alternate "
            "between the two sides.",
            partial(_heat_map, result),
            height=min(0.85 * width, 2.5 + 0.4 * len(result.tickers)),
            width=width,
        ),
        Picture(
            "correlation_by_lag",
            "Correlation against lag",
            "The mean over all pairs at one short lag, before any cleaning. It rises until the lag "
            "outlasts the time between trades. A slow rise after that means that prices take up "
            "common news over minutes, or it is chance: a day has few long returns, and all pairs "
            "share their error. On real days, longer lags did not forecast the next day's risk "
            "better.",
            partial(_by_lag, result),
        ),
    ]
    if len(result.betas):
        pictures.append(
            Picture(
                "betas", f"Betas on {result.market}", "With 95% intervals.", partial(_betas, result)
            )
        )
    return pictures


def heat_map_order(result: Covariance) -> pl.DataFrame:
    order, others = _order(result), max(len(result.tickers) - 1, 1)
    means = (result.correlation.sum(axis=1) - 1) / others
    table = pl.DataFrame({"ticker": result.tickers, "mean_correlation": means})[order]
    return table.with_row_index("row", offset=1)


def _order(result: Covariance) -> Integers:
    from scipy.cluster.hierarchy import leaves_list, linkage

    count = len(result.tickers)
    distances = np.sqrt(np.maximum(1 - result.correlation[np.triu_indices(count, 1)], 0))
    return np.asarray(leaves_list(linkage(distances, "ward")) if count > 1 else [0], np.int64)


def _label_size(count: int) -> float:
    return min(max(400 / max(count, 1), 7), 11)


def _heat_map(result: Covariance, figure: Figure) -> None:
    count, axes, order = len(result.tickers), figure.subplots(), _order(result)
    image = axes.imshow(result.correlation[np.ix_(order, order)], cmap="RdBu_r", vmin=-1, vmax=1)
    sides = [(axes, axes)]
    if count > _MOST_LABELS:
        sides.append((axes.secondary_xaxis("top"), axes.secondary_yaxis("right")))  # type: ignore[arg-type]
    every = -(-count * _INCHES_FOR_A_TICKER // (_WIDEST - 2))
    for side, (across, down) in enumerate(sides):
        shown = np.arange(count)[:: int(every)][side :: len(sides)]
        labels = [result.tickers[place] for place in order[shown]]
        across.set_xticks(shown, labels, rotation=90, fontsize=_label_size(count))
        down.set_yticks(shown, labels, fontsize=_label_size(count))
    for row, column in np.ndindex(count, count) if count <= _MOST_WITH_NUMBERS else ():
        value = result.correlation[order[row], order[column]]
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(column, row, f"{value:z.2f}", ha="center", va="center", color=colour, size=9)
    figure.colorbar(image, ax=axes, shrink=0.6, label="correlation", panchor=(0.5, 0.5))


def _by_lag(result: Covariance, figure: Figure) -> None:
    axes, count = figure.subplots(), len(result.tickers)
    axes.plot(*result.by_lag, color=BLUE, marker="o", markersize=4, label="at one lag for all")
    if count > 1:
        mean = (float(result.correlation.sum()) - count) / (count * (count - 1))
        axes.axhline(mean, color=GREY, linestyle="--", label="in the matrix")
    axes.set(xlabel="short lag (seconds)", ylabel="mean correlation")
    style.log_axis(axes, "x")
    style.legend(figure, axes)


def _betas(result: Covariance, figure: Figure) -> None:
    axes, (tickers, betas, errors) = figure.subplots(), result.betas.drop_nulls().sort("beta")
    axes.errorbar(
        range(len(betas)), betas, 1.96 * errors, fmt="o", color=BLUE, markersize=3, linewidth=0.7
    )
    axes.axhline(1, color=GREY, linewidth=0.8)
    every = 1 + len(betas) // _MOST_LABELS
    size = _label_size(len(betas))
    axes.set_xticks(range(0, len(betas), every), tickers[::every], rotation=90, fontsize=size)
    axes.set(ylabel=f"beta on {result.market}")
