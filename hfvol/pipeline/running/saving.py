"""The one way to save a result of many days: with its provenance, its warnings and its marks."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.pipeline.results.made_from import MadeFrom, saving
from hfvol.pipeline.results.summary import stored_summary
from hfvol.pipeline.running.account import Account
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.visiting import version_of
from hfvol.pipeline.stages import STAGES
from hfvol.pipeline.storage.provenance import fingerprint_of
from hfvol.remarks import labelled
from hfvol.runtime.files import replacing
from hfvol.settings import changes_from_defaults, reading_settings
from hfvol.tables.export import write_result
from hfvol.taq.tickers import identity

Rows = pl.DataFrame | Iterable[pl.DataFrame]  # in pieces, if they may not fit in memory


def code_for(job: Job, *request: Any) -> str:
    """For a result's name. It differs for another request, and for other settings."""
    changed = _settings_changed(job, job.account)
    return fingerprint_of(*request, *([changed] if changed else []))[:6]


def save(
    job: Job,
    name: str,
    label: str,
    tables: Mapping[str, Rows],
    *,
    report: Callable[[Path], Path] | None = None,
    report_ending: str = "",
    account: Account | None = None,
    **provenance: Any,
) -> list[Path]:
    """Save the result OUT/`name`, and give its files.

    Args:
        label: What the tables are. It says SIMULATED too if any input was.
        tables: By what follows `name` in their file's name, such as "" or "_betas".
        report: Writes the report to the folder `name`, or to the page with `report_ending`.
        account: The part of the job's that this result is made from; by default all of it.
    """
    account, out = account or job.account, job.store.out
    files = [f"{name}{ending}.parquet" for ending in tables]

    def metadata() -> dict[str, Any]:
        known = {"label": labelled(label, account.simulated), "warnings": account.warnings}
        return known | {"changed_settings": _settings_changed(job, account)} | provenance

    with ExitStack() as unfinished:
        for file, rows in zip(files, tables.values(), strict=True):
            write_result(rows, unfinished.enter_context(replacing(out / file)), metadata)
        listed = [*files, name + report_ending] if report else files
        made_from = _made_from(account, fingerprint_of(metadata()), listed)
        with saving(out, name, made_from, lambda: _inputs_changed(job, account)):
            unfinished.close()
            pages = [report(out / listed[-1])] if report else []
    return [*(out / file for file in files), *pages]


def _settings_changed(job: Job, account: Account) -> dict[str, Any]:
    """Those of the stages that the result takes, and of reading, that are not the defaults."""
    prefixes = [prefix for name in account.stages for prefix in STAGES[name].settings]
    of_stages = changes_from_defaults(job.settings, *prefixes) if prefixes else {}
    return of_stages | reading_settings(job.settings)


def _made_from(account: Account, provenance: str, files: list[str]) -> MadeFrom:
    digests: dict[str, dict[date, str]] = {
        identity(ticker): dict.fromkeys(days, "") for ticker, days in account.missing.items()
    }
    for ticker, day, visit in account:
        if not account.stored or (visit.digest and not visit.version):
            digests.setdefault(identity(ticker), {})[day] = visit.digest
    if span := account.stored:
        whole = dict.fromkeys(map(identity, span.tickers))
        listed = (span.first, span.last, account.stages, whole, provenance, files)
        return MadeFrom(*listed, not_stored=digests)
    days = {day for by_day in digests.values() for day in by_day} or {date.min}
    return MadeFrom(min(days), max(days), account.stages, {**digests}, provenance, files)


def _inputs_changed(job: Job, account: Account) -> bool:
    """Whether another process has read or stored one of the days anew since this job took it."""
    if account.stored:
        return account.stored.has_changed()
    for ticker, days in account.missing.items():
        if any(job.store.day(ticker, day).memo("seen") for day in days):
            return True
    for ticker, day, visit in account:
        store = job.store.day(ticker, day)
        if not visit.has_other_rows and store.memo("seen") not in ("", visit.digest):
            return True
        if visit.version and version_of(stored_summary(store), account.stages) != visit.version:
            return True
    return False
