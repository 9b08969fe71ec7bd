"""Mark a day's summary as out of date, along with all that was made from it."""

import shlex
from collections.abc import Collection
from datetime import date

from hfvol.pipeline.results.banners import mark_file
from hfvol.pipeline.results.made_from import mark_for_stages
from hfvol.pipeline.results.summary import Summary
from hfvol.pipeline.stages import in_order
from hfvol.pipeline.storage.store import DayStore
from hfvol.remarks import Remark


def mark_out_of_date(
    store: DayStore, summary: Summary, stages: Collection[str], cause: str
) -> Summary:
    """Mark these stages in the day's summary, and what was made from them. Hold the day's lock."""
    about = summary.about
    remarks = summary.stored_remarks
    if not summary.stages_out_of_date:
        cure = f"Run `hfvol run --day {about.day} --ticker {shlex.quote(about.ticker)}` again."
        remarks.insert(0, Remark("out_of_date", f"These results are out of date: {cause}. {cure}"))
    marked = in_order([*summary.stages_out_of_date, *stages])
    marks = {"out_of_date": True, "stages_out_of_date": marked}
    record = summary.with_remarks(remarks).record | marks
    return replace_summary(store, Summary(record), stages, cause)


def replace_summary(
    store: DayStore, summary: Summary, changed: Collection[str], cause: str
) -> Summary:
    """Store the summary, and mark what was made from its `changed` stages. Hold the day's lock.

    The marks come first, so that a killed run is repeated in full. They are made again afterwards,
    for a result that another process has saved from the old summary in between.
    """
    ticker, day = summary.about.ticker, summary.about.day
    mark_derived(store, ticker, day, changed, cause)
    stored = Summary(store.put_record(summary.record))
    mark_derived(store, ticker, day, changed, cause)
    return stored


def mark_derived(
    store: DayStore, ticker: str, day: date, stages: Collection[str], cause: str
) -> None:
    """Mark the reports and the tables of many days that were made from these stages of the day."""
    if stages and store.out and store.folder:
        mark_for_stages(store.out, ticker, day, stages)
        mark_file(store.folder, f"is out of date: {cause}")
