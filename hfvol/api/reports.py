"""What `hfvol report` writes: the report of one day, or of a range of days and tickers."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from hfvol.analysis.comparisons import compare_choices
from hfvol.analysis.many_days import sketch_days
from hfvol.errors import HfvolError
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.running.account import in_sentences
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.saving import code_for, save
from hfvol.pipeline.running.visiting import record_visit, visit_day
from hfvol.pipeline.stages import EVERY_STAGE
from hfvol.pipeline.storage.provenance import fingerprint_of
from hfvol.report.figures.thinning import extremes
from hfvol.report.page import write_page
from hfvol.report.reports import bars_page, day_report, range_page
from hfvol.taq.tickers import folder_name

_MOST_LEFT_OUT = 20  # ticker-days that a page names


def save_day_report(
    job: Job, ticker: str, day: date, exports: Collection[str], *, compare: bool
) -> tuple[DayResults, Path]:
    """It goes to the day's folder, unless the day is stored there with other settings."""
    job.account.stages = EVERY_STAGE.names
    with job.runner(ticker, [day]) as runner:
        visit, results = visit_day(runner, day, EVERY_STAGE)
        if results is None:
            raise HfvolError(visit.failure)
        record_visit(job, ticker, day, visit)
        choices = compare_choices(runner.inputs_with_history(day)) if compare else None
    job.progress("drawing the report")
    if visit.version:
        return results, day_report(results, exports, choices)

    def write_apart(folder: Path) -> Path:
        return day_report(replace(results, folder=folder), exports, choices)

    name = f"reports/{folder_name(ticker)}_{day}-{code_for(job)}"
    return results, save(job, name, "report", {}, report=write_apart)[0]


def save_range_report(
    job: Job, choice: Choice, exports: Collection[str], *, published: bool, fit_offset: bool
) -> Path:
    thin, account = partial(extremes, buckets=200), job.account
    by_ticker, summaries = sketch_days(job, choice, thin=thin, fit_offset=fit_offset)
    job.progress("drawing the report")
    warnings = in_sentences(account.left_out)[:_MOST_LEFT_OUT] + account.warnings_but_failures
    if not any(summary.bar_seconds for summary in summaries):
        page, tables = range_page(by_ticker, warnings, published=published)
    elif published or fit_offset:
        raise HfvolError("--published and --fit-offset need single trades, and these are bars.")
    else:
        page, tables = bars_page(summaries, warnings)
    days, tickers = (
        [day.about.day for day in summaries],
        sorted({day.about.ticker for day in summaries}),
    )
    subject = f"{len(tickers)}-tickers-{fingerprint_of(tickers)[:6]}"
    if len(tickers) == 1:
        subject = folder_name(*tickers)
    name = f"reports/{subject}_{min(days)}_{max(days)}"
    in_folder = {f"/{table}": rows for table, rows in tables.items()}
    report = partial(write_page, page, exports=exports)
    return save(job, name, page.label.removesuffix(", SIMULATED"), in_folder, report=report)[-1]
