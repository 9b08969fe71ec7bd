"""The accuracy study as a figure."""

from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from hfvol.report import style
from hfvol.report.style import BLUE, GREEN, GREY, ORANGE, PINK, Picture
from hfvol.volatility.classical import VARIANCES

_MARKS = {
    "huber_1s": ("Huber at 1 s", "x", PINK),
    "rv5": ("rv5", "s", "black"),
    "rk_parzen": ("rk_parzen", "^", ORANGE),
    "rk_parzen_bg": ("rk_parzen after Brownlees-Gallo", "v", GREEN),
    "headline": ("headline", "o", BLUE),
}
_LIMITS = {"bias": (-30, 60), "rmse": (0.3, 300)}


def study_picture(scores: pl.DataFrame) -> Picture:
    height = 1.8 + 0.27 * scores["case"].n_unique()
    return Picture("study", "Accuracy", "", partial(_draw, scores), height)


def _draw(scores: pl.DataFrame, figure: Figure) -> None:
    cases = scores["case"].unique(maintain_order=True).to_list()
    panels = figure.subplots(1, 2, sharey=True)
    others = scores.filter(pl.col("estimator").str.strip_suffix("_bg").is_in(VARIANCES))
    layers = [(others, ("other classical measures", "|", GREY))]
    layers += [(scores.filter(estimator=name), mark) for name, mark in _MARKS.items()]
    for axes, (column, limits) in zip(panels, _LIMITS.items(), strict=True):
        for own, (label, marker, colour) in layers:
            rows = [cases.index(case) for case in own["case"]]
            values = np.clip(own[column].to_numpy(), *limits)
            axes.plot(values, rows, marker, color=colour, markersize=5, label=label)
        axes.grid(axis="y", color="#EEEEEE")
    panels[0].axvline(0, color=GREY, linewidth=0.8)
    panels[0].set_yticks(range(len(cases)), cases)
    panels[0].set(xlabel="bias (%, cut at -30 and 60)", ylim=(len(cases) - 0.5, -0.5))
    panels[1].set(xlabel="RMSE (% of the true volatility, cut at 300)", xlim=(0.25, 360))
    style.log_axis(panels[1], "x")
    style.legend(figure, panels[0])
