"""Each stored day's summary as one row. Only summaries that have changed are read again."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Any

import msgspec
import polars as pl

from hfvol.pipeline.results.overnight import split_warnings
from hfvol.pipeline.results.summary import Summary, stored_summary
from hfvol.pipeline.running.freshness import close_before, table_of_summary
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.stages import STAGE_OF_COLUMN, settings_of_all_stages
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.pipeline.storage.provenance import NotUsable, fingerprint_of
from hfvol.pipeline.storage.row_cache import cached_rows
from hfvol.pipeline.storage.store import DayStore
from hfvol.remarks import Remark, doubts_in, notes_in, warnings_in
from hfvol.settings import load_settings
from hfvol.version import __version__

BETWEEN_TEXTS = " | "
_LATER_SETTINGS = ("liquidity.lag", "liquidity.horizon", "spot.shape")
_STAMPS = {"ticker": pl.String, "day": pl.Date, "before": pl.Date, "stamp": pl.String}
DayStores = Callable[[str, date], DayStore]


def stamps_of(store: FolderStore, tickers: list[str], first: date, last: date) -> pl.DataFrame:
    """The stored days of the span: ticker, day, the stored day `before` it, and a `stamp`.

    The stamp changes with the day's summary, with the one before it, and with its last failure.
    """
    failures = {(ticker, day): cause for ticker, day, cause in store.failures()}
    rows: list[tuple[str, date, date | None, str]] = []
    for ticker in tickers:
        days = [day for day in store.days(ticker) if day <= last]
        days = days[max(sum(day < first for day in days) - 1, 0) :]
        before, earlier = None, ""
        for day, stamp in zip(days, store.summary_stamps(ticker, days), strict=True):
            if day >= first:
                whole = f"{stamp}/{earlier}/{failures.get((ticker, day), '')}"
                rows.append((ticker, day, before, whole))
            before, earlier = day, stamp
    return pl.DataFrame(rows, _STAMPS, orient="row")


def summary_rows(
    store: FolderStore, stamps: pl.DataFrame, day_stores: DayStores | None = None
) -> pl.DataFrame:
    """The panel's columns in no order, and these besides.

    `damage` says why a summary cannot be read, and is null for the others. `present` has a 1 for
    each of the stages' columns that the day has, and is null without a summary. `doubts` are its
    warnings as JSON. `stages` and `digest` are for `settled_days`. Days that come from other
    `day_stores` than OUT's are not cached.
    """
    day_store = day_stores or store.day
    befores: dict[str, dict[date, date | None]] = {}
    summary_of = lru_cache(maxsize=2)(lambda *key: stored_summary(day_store(*key)))

    def read(ticker: str, day: date) -> dict[str, Any]:
        stored = day_store(ticker, day)
        if not (summary := summary_of(ticker, day)):
            return {"damage": _damage(stored), "present": None}
        if "overnight_return" not in summary.record:
            if ticker not in befores:
                befores[ticker] = dict(stamps.filter(ticker=ticker)["day", "before"].rows())
            if before := befores[ticker][day]:
                summary = _with_overnight(summary, summary_of(ticker, before))
                summary_of(ticker, day)  # the next day needs it, so it must be the one that stays
        return _row(summary, stored)

    return cached_rows(None if day_stores else store.workspace / "panel.rows", stamps, read)


def settled_days(
    job: Job, tickers: list[str], first: date, last: date, stages: Collection[str]
) -> dict[tuple[str, date], str]:
    """The stored days whose summaries need no run while their raw rows have this digest."""
    rows = summary_rows(
        job.store, stamps_of(job.store, tickers or job.store.tickers(), first, last)
    )
    if "digest" not in rows.columns:
        return {}
    code = _settings_code(msgspec.json.encode(settings_of_all_stages(job.settings)))
    has_stages = (pl.col("stages").str.contains(name, literal=True) for name in stages)
    settled = rows.drop_nulls("digest").filter(*has_stages, settings=code, out_of_date=False)
    return {(ticker, day): own for ticker, day, own in settled["ticker", "day", "digest"].rows()}


def _damage(stored: DayStore) -> str | None:
    try:
        stored.record()
    except NotUsable as error:
        if stored.folder and (path := stored.folder / "summary.json").exists():
            return f"{path.name} {error}"
    return None


def _with_overnight(summary: Summary, earlier: Summary | None) -> Summary:
    """A day that was run without its history gets its overnight return from the day before it."""
    if not (close := close_before(summary, earlier)):
        return summary
    overnight = math.log(summary.ends[0] / close)
    remarks = summary.stored_remarks + split_warnings(overnight)
    return Summary(summary.record | {"overnight_return": overnight}).with_remarks(remarks)


def counted_settings(stored: dict[str, Any]) -> dict[str, Any]:
    """Equal for equal settings. A setting that a release adds does not count until it is set."""
    defaults = settings_of_all_stages(load_settings())
    return {
        name: value
        for name, value in {**defaults, **stored}.items()
        if not (name in _LATER_SETTINGS and value == defaults[name])
    }


@lru_cache(maxsize=64)
def _settings_code(stored: bytes) -> str:
    return "s" + fingerprint_of(counted_settings(msgspec.json.decode(stored)))[:7]


def _row(summary: Summary, stored: DayStore) -> dict[str, Any]:
    about, remarks, columns = summary.about, summary.remarks, summary.panel_columns()
    if failure := stored.memo("failure"):
        remarks.append(Remark("later_failure", f"A later batch failed on this day: {failure}"))
    if "volume" not in columns:  # summaries up to 0.4.0 lack it
        with suppress(NotUsable):
            columns["volume"] = table_of_summary(stored, summary, "clean").provenance.notes[
                "volume"
            ]
    is_current = about.version == __version__ and not (failure or about.notices)
    # The first releases stored no kinds, so their words stand in. Those are no names to filter on.
    doubts = [
        Remark(remark.kind if remark.kind.isidentifier() else "other", remark.text)
        for remark in doubts_in(remarks)
        if remark.kind != "demo"
    ]
    return {
        "simulated": about.simulated,
        **columns,
        "overnight_return": about.overnight_return,
        "history_days": about.history_days,
        "settings": _settings_code(msgspec.json.encode(about.settings)),
        "warnings": BETWEEN_TEXTS.join(warnings_in(remarks)),
        "notes": BETWEEN_TEXTS.join(notes_in(remarks)),
        "method": about.method,
        "out_of_date": about.out_of_date,
        "warning_kinds": BETWEEN_TEXTS.join(dict.fromkeys(remark.kind for remark in doubts)),
        "damage": None,
        "digest": about.trade_digests.get(about.day) if is_current else None,
        "stages": " ".join(about.fingerprints),
        "present": "".join("01"[name in columns] for name in STAGE_OF_COLUMN),
        "doubts": msgspec.json.encode(doubts).decode() if doubts else None,
    }
