"""Several days of one ticker, and the paper's cross-section of tickers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl
from msgspec.structs import asdict, replace

from hfvol.analysis.diagnostics import Diagnostics
from hfvol.analysis.tuning import best_offset
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.results.summary import Summary
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.ticker_days import open_days
from hfvol.pipeline.stages import EVERY_STAGE
from hfvol.pipeline.stages.clean import CLEAN
from hfvol.pipeline.stages.price_filters import HUBER
from hfvol.pipeline.stages.residuals import NOISE
from hfvol.pipeline.stages.spot import SPOT
from hfvol.runtime.arrays import Floats, Integers
from hfvol.settings import presets_folder
from hfvol.taq.calendar import Session

Thinning = Callable[[Floats, Floats], Integers]  # which points of a curve to keep for drawing
_SPOT_STEP = 300  # trades
_THRESHOLD_STEP = 30  # seconds
_FUND = "SPY"  # it is no stock, and the paper leaves it out of its groups
_RATE_GROUPS = {"above 10": 10, "3 to 10": 3, "1 to 3": 1, "below 1": 0}


@dataclass(frozen=True)
class Sketch:
    """What the many-day tables and figures need of a day, so that no day stays in memory."""

    summary: Summary
    session: Session
    signature: pl.DataFrame
    tail_checks: pl.DataFrame
    thresholds: tuple[Floats, Floats]  # seconds, and cents or basis points
    spot: dict[str, tuple[Floats, Floats]]  # by filter: seconds, volatility
    spot_sample: pl.DataFrame
    linear_jump: float | None


def sketch_days(
    job: Job, choice: Choice, *, thin: Thinning, fit_offset: bool = False
) -> tuple[dict[str, list[Sketch]], list[Summary]]:
    """By ticker, a sketch of each day of trades that can be run; and every day's summary."""
    settings = job.settings
    with open_days(job, choice, EVERY_STAGE) as ticker_days:
        for ticker, days in ticker_days.present.items():
            if fit_offset and (offset := best_offset(ticker_days.runner(ticker), days)):
                spot = replace(settings.spot, offset=offset)
                ticker_days.own_settings[ticker] = replace(settings, spot=spot)
        by_ticker: dict[str, list[Sketch]] = {ticker: [] for ticker in ticker_days.present}
        summaries = []
        for _, ticker, (summary, drawn) in ticker_days.each(
            lambda day: (day.summary, [] if day.summary.bar_seconds else [sketch(day, thin)])
        ):
            by_ticker[ticker] += drawn
            summaries.append(summary)
    summaries.sort(key=lambda summary: summary.about.ticker)
    return {ticker: sketches for ticker, sketches in by_ticker.items() if sketches}, summaries


def sketch(day: DayResults, thin: Thinning) -> Sketch:
    diagnosed, spot = Diagnostics(day), day.frame("spot").select("volatility", "linear_volatility")
    seconds = diagnosed.tape.seconds
    grid = np.arange(seconds[0], seconds[-1], _THRESHOLD_STEP)
    paths = {"huber": spot["volatility"].to_numpy(), "linear": spot["linear_volatility"].to_numpy()}
    kept = {name: thin(seconds, path) for name, path in paths.items()}
    thresholds = diagnosed.thresholds * diagnosed.per_cent
    worst = seconds[np.abs(diagnosed.residuals["huber"]).argmax()]
    return Sketch(
        summary=day.summary,
        session=diagnosed.stages.session,
        signature=day.frame("signature"),
        tail_checks=diagnosed.tail_checks().cast({"tail_index": pl.Float64}),
        thresholds=(grid, thresholds[np.searchsorted(seconds, grid, side="right") - 1]),
        spot={name: (seconds[kept[name]], path[kept[name]]) for name, path in paths.items()},
        spot_sample=spot.gather_every(_SPOT_STEP),
        linear_jump=linear_jump(seconds - worst, paths["linear"]),
    )


def linear_jump(seconds_after: Floats, volatility: Floats) -> float | None:
    """The peak from 6 minutes before a print to 12 after, over the median 15 to 3 before it."""
    before = volatility[(seconds_after >= -900) & (seconds_after <= -180)]
    around = volatility[(seconds_after >= -360) & (seconds_after <= 720)]
    return float(around.max() / np.median(before)) if len(before) and before.min() > 0 else None


def pooled_signature(sketches: list[Sketch]) -> pl.DataFrame:
    """The root of the mean square over days."""
    pooled = (pl.col("volatility") ** 2).mean().sqrt()
    stacked = pl.concat(day.signature for day in sketches)
    return stacked.group_by("filter", "lag", maintain_order=True).agg(pooled)


def tail_check_ranges(sketches: list[Sketch]) -> pl.DataFrame:
    index = pl.col("tail_index")
    return (
        pl.concat(day.tail_checks for day in sketches)
        .group_by("check", maintain_order=True)
        .agg(last_day=index.last(), lowest=index.min(), highest=index.max(), days=index.count())
    )


def cross_section(by_ticker: dict[str, list[Sketch]]) -> pl.DataFrame:
    """One row per ticker. As in the paper, the statistics of a single day are the last day's."""
    rows = []
    for ticker, days in by_ticker.items():
        last, noises = (
            days[-1],
            pl.DataFrame(
                [asdict(day.summary.part(NOISE).noise) for day in days],
                infer_schema_length=None,
            ),
        )
        huber = dict(
            pooled_signature(days).filter(filter="huber").select("lag", "volatility").rows()
        )
        spot = pl.concat(day.spot_sample for day in days).median().row(0)
        rates = [day.summary.part(CLEAN).trades / day.session.seconds for day in days]
        rows.append(
            {
                "ticker": ticker,
                "days": len(days),
                "simulated": any(day.summary.about.simulated for day in days),
                "trades_per_second": np.mean(rates),
                "outlier_percent": 100 * last.summary.part(HUBER).outlier_share,
                **{key: noises[key][-1] for key in ("hill_index", "psi_cents", "psi_bp")},
                "linear_over_huber": spot[1] / spot[0] if spot[0] else None,
                "signature_60_over_1": huber[60] / huber[1]
                if huber.get(1) and huber.get(60)
                else None,
                "linear_jump": last.linear_jump,
                **{key: noises[key].median() for key in ("acf_1", "acf_2")},
                **{key: noises[key][-1] for key in ("trade_acf_1", "trade_acf_2")},
                **{f"last_{key}": noises[key][-1] for key in ("acf_1", "acf_2")},
                "spot_offset": last.summary.part(SPOT).spot_offset,
            }
        )
    table = pl.DataFrame(rows, infer_schema_length=None).cast({pl.Null: pl.Float64})
    return table.sort("trades_per_second", descending=True)


def rate_groups(table: pl.DataFrame) -> pl.DataFrame:
    """Medians over the stocks in each of the paper's ranges of trades per second."""
    table = table.filter(pl.col("ticker") != _FUND).sort("trades_per_second", descending=True)
    names = [
        next(name for name, least in _RATE_GROUPS.items() if rate > least)
        for rate in table["trades_per_second"]
    ]
    return (
        table.with_columns(trades_per_second=pl.Series(names))
        .group_by("trades_per_second", maintain_order=True)
        .agg(pl.len().alias("tickers"), pl.col(pl.Float64).median())
    )


def published_results() -> pl.DataFrame:
    return pl.read_csv(presets_folder() / "paper_results.csv", comment_prefix="#")


def beside_published(table: pl.DataFrame) -> pl.DataFrame:
    """Two rows for each of the paper's tickers: this run's, then the paper's."""
    published = published_results().filter(pl.col("ticker").is_in(table["ticker"].to_list()))
    source = pl.when("simulated").then(pl.lit("hfvol, SIMULATED")).otherwise(pl.lit("hfvol"))
    ours = table.select(*published.columns, source=source).join(published, "ticker", "semi")
    both = pl.concat([ours, published.with_columns(source=pl.lit("paper"))])
    order = pl.col("ticker").cast(pl.Enum(published["ticker"]))
    return both.sort(order, "source").select("ticker", "source", *published.columns[1:])
