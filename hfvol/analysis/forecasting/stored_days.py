"""The series to forecast for tickers, from their days in OUT."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import polars as pl

from hfvol.analysis.forecasting.series import DailySeries
from hfvol.analysis.market.overview import failed_days
from hfvol.analysis.panel import Panel, build_panel, settings_in_words
from hfvol.analysis.panel_rows import settled_days
from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.results.other_settings import differences
from hfvol.pipeline.running.account import Account
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.ticker_days import update_days
from hfvol.pipeline.stages import STAGE_OF_COLUMN, STAGES, choose_stages
from hfvol.pipeline.stages.classical import VARIANCE_MEASURES
from hfvol.remarks import count_of
from hfvol.settings import Market, as_settings, load_settings, with_values
from hfvol.taq.calendar import previous_days, trading_days
from hfvol.taq.tickers import distinct_tickers
from hfvol.version import METHOD

_STAGE_OF_MODEL = {"harq": "classical", "shar": "classical", "har_cj": "jumps"}


@dataclass(frozen=True)
class PanelColumns:
    """What to take from the days in OUT."""

    measure: str
    model: str
    regressors: Sequence[str]
    overnight: bool

    @property
    def stages(self) -> tuple[str, ...]:
        """Those that give the columns."""
        columns = (self.measure, *self.regressors)
        names = [STAGE_OF_COLUMN[name].name for name in columns if name in STAGE_OF_COLUMN]
        return tuple(
            sorted({"clean", "headline", _STAGE_OF_MODEL.get(self.model, "clean"), *names})
        )


def from_out(job: Job, choice: Choice, wanted: PanelColumns) -> tuple[list[DailySeries], list[str]]:
    """A series for each ticker, and what failed. If the job names data, its days are run first.

    Where the choice has no tickers, it takes those of the data, or else those in OUT.
    """
    tickers, account = distinct_tickers(choice.tickers), job.account
    compared = list(STAGES)
    if job.data is not None:
        stages = choose_stages(wanted.stages, job.settings)
        job.settled = settled_days(job, tickers, *choice.span, stages.names)
        update_days(job, choice, stages)
        tickers, compared = account.tickers, account.stages  # other stages stay as they are stored
    panel = build_panel(job, tickers, *choice.span, stages=wanted.stages)
    failures = [f"{ticker} {day}: {cause}" for ticker, day, cause in account.failures]
    failures += panel.failures
    failed: dict[str, dict[date, str]] = defaultdict(dict)
    for ticker, day, cause in (*failed_days(job.store, (), *choice.span), *account.failures):
        failed[ticker][day] = cause
    expected = choice.span[1] if choice.last else max(panel.table["day"].unique())
    by_ticker, found = panel.table.hstack([panel.stamps]).partition_by("ticker", as_dict=True), []
    for name in tickers or panel.table["ticker"].unique(maintain_order=True):
        try:
            if (name,) not in by_ticker:
                raise HfvolError(f"{job.store} has no results for it. Name its trades with --data.")
            rows = by_ticker[name,]
            _require_alike(rows, panel, compared)
            _require_columns(rows, wanted)
            market = with_values(load_settings(), panel.settings[rows["settings"][0]]).market
            series = _from_panel(rows, wanted, market)
        except UsageError:
            raise
        except HfvolError as error:
            failures.append(f"{name}: {error}")
            continue
        own = account.of(name)
        latest = _last_day_warnings(rows["day"][-1], expected, own, failed[name], market)
        found.append(replace(series, warnings=latest + series.warnings, day_warnings=own.warnings))
    return found, failures


def _last_day_warnings(
    day: date, expected: date, account: Account, failed: dict[date, str], market: Market
) -> list[str]:
    """A forecast leans most on its last `day`. `expected` is the last that it should have had."""
    remarks = (remark for visit in account.visits.get(day, {}).values() for remark in visit.remarks)
    texts = " ".join(sorted(remark.text for remark in remarks))
    warnings = [f"The last day, {day}, has a warning: {texts}"] if texts else []
    if failed and (latest := max(failed)) > day:
        warnings.append(f"{latest} failed, so the days end on {day}. {failed[latest]}")
    elif (previous_days(expected + timedelta(1), 1, market) or [day])[0] > day:
        warnings.append(f"The days end on {day}, and there are no results up to {expected}.")
    return warnings


def _from_panel(rows: pl.DataFrame, wanted: PanelColumns, market: Market) -> DailySeries:
    """`rows` are one ticker's. Short days are scaled up to full ones, and partial ones left out.

    If most days are partial, the data has other hours than the market, and all of them count.
    """
    ticker, first, last = rows["ticker"][0], rows["day"][0], rows["day"][-1]
    is_partial = rows["warning_kinds"].str.contains("partial_day")
    partial = rows["day"].filter(is_partial).to_list() if 2 * is_partial.sum() <= len(rows) else []
    full_day = (pl.col("volatility") / 100) ** 2 / market.days_per_year / pl.col("variance")
    variances = pl.col(wanted.measure) * full_day
    parts = rows.filter(~pl.col("day").is_in(pl.Series(partial, dtype=pl.Date).implode())).select(
        "day",
        variances=variances,
        quarticity=pl.col("rq5") * full_day**2,
        negative=variances * (pl.col("rsn5") / pl.col("rv5")).fill_nan(0.5),
        continuous=variances * pl.col("continuous_variance") / pl.col("variance"),
    )
    calendar = pl.DataFrame({"day": trading_days(first, last, market)})
    every_day = calendar.join(parts, "day", "left", maintain_order="left")
    # Days that were run without a stage lack its columns.
    arguments: dict[str, Any] = {
        name: every_day.select("day", name)
        for name in parts.columns[1:]
        if name == "variances" or not parts[name].has_nulls()
    }
    arguments |= {"units": "variance", "days_per_year": market.days_per_year}
    if wanted.regressors:
        arguments["regressors"] = rows.select("day", *dict.fromkeys(wanted.regressors))
    if wanted.overnight:
        arguments["overnight"] = rows.select("day", "overnight_return")
    short_days = len(rows.filter(full_day > 1.02))
    counts = {
        "half days or late opens are scaled up to full days": short_days,
        "days are out of date; run them again": rows["out_of_date"].sum(),
        "days were made by an earlier method; run them again": (rows["method"] < METHOD).sum(),
    }
    warnings = [f"{count:,} {what}." for what, count in counts.items() if count]
    if partial:
        which = count_of(len(partial), "partial day")
        warnings.append(f"The forecast leaves out {which}; the latest is {partial[-1]}.")
    kept = rows["ticker", "day", "stamp", "bar_seconds", "overnight_return"]
    simulated = rows["simulated"][0]
    return DailySeries(ticker, every_day["day"], arguments, simulated, warnings, [], kept, market)


def _require_alike(rows: pl.DataFrame, panel: Panel, stages: Collection[str]) -> None:
    sets = [panel.settings[code] for code in rows["settings"].unique()]
    settings = with_values(load_settings(), as_settings(sets[0]))
    mixed = "both simulated and real data" if rows["simulated"].n_unique() > 1 else ""
    if any(differences(values, settings, stages) for values in sets):
        mixed = f"{len(sets)} sets of settings ({settings_in_words(sets)})"
    if mixed:
        raise HfvolError(
            f"The days of {rows['ticker'][0]} were made with {mixed}. Run them again alike, or "
            "narrow them with --from and --to; `hfvol panel` shows which is which."
        )


def _require_columns(rows: pl.DataFrame, wanted: PanelColumns) -> None:
    for stage in wanted.stages:
        columns = [pl.col(name).is_null() for name in STAGES[stage].panel if name in rows.columns]
        if lacking := len(rows.filter(*columns) if columns else rows):
            raise HfvolError(
                f"{lacking:,} days were run without the {stage} stage. Name their trades with "
                "--data, or leave them out with --from and --to."
            )
    measures = ["variance", "continuous_variance"]
    measures += [name for name in rows.columns if name.removeprefix("huber_") in VARIANCE_MEASURES]
    if wanted.measure not in measures:
        raise UsageError(f"--measure must be one of {', '.join(measures)}.")
    numbers = [column.name for column in rows if column.dtype.is_numeric()]
    if not set(wanted.regressors) <= set(numbers):
        raise UsageError(
            f"For tickers, --regressor is a column of the panel: {', '.join(numbers)}. For a "
            "series of your own, add it to the CSV of `hfvol panel --csv`, and forecast that file."
        )
