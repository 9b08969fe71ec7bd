"""Mark the stored results that depend on a day, when that day's trades change.

A summary lists the digest of each day's trades that went into it. Whenever hfvol reads a day, it
compares the day's digest with those lists.
"""

from collections.abc import Mapping
from datetime import date

from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.results.made_from import mark_for_digest
from hfvol.pipeline.results.marks import mark_derived, mark_out_of_date
from hfvol.pipeline.results.summary import Summary, stored_summary
from hfvol.pipeline.stages import STAGES, stages_on, stages_on_history
from hfvol.pipeline.stages.clean import TRADES
from hfvol.pipeline.storage.provenance import Origin
from hfvol.pipeline.storage.store import DayStore, stored_provenance

_LONGEST_REACH = 500  # trading days: the limits of history.days and history.opening_days together


def digest_for(origin: Origin | None, *, simulated: bool) -> str:
    """The digest of an earlier day's trades. Empty if one day is simulated and the other real."""
    return origin.trades if origin and origin.simulated == simulated else ""


def invalidate_dependents(supply: Supply, ticker: str, day: date, origin: Origin | None) -> None:
    """Mark every result that was made from other trades of this day. `origin` is None if absent.

    Call this before computing anything from the trades, and without holding a lock. The memo "seen"
    is written last, so a killed call is repeated, and no stale result stays unmarked.
    """
    store, digest = supply.store, origin.trades if origin else ""
    day_store = store.day(ticker, day)
    if (seen := day_store.memo("seen")) == digest or supply.day_store(ticker, day).has_other_rows:
        return
    if seen and digest:  # these have their own lists, so they are marked even without a summary
        mark_derived(day_store, ticker, day, STAGES, "its trades have changed")

    # Bars are no part of a history, so no later day has missed them.
    is_new_bars = bool(origin and origin.are_bars and not (seen or stored_provenance(day_store)))

    def stale_stages(summary: Summary | None) -> list[str]:
        return _stale_stages(summary, day, origin, day_store) if summary else []

    def mark_dependents() -> None:
        if digest and day_store.out:
            mark_for_digest(day_store.out, ticker, day, digest, is_new=False)
        later = [] if is_new_bars else store.days(ticker, after=day)[:_LONGEST_REACH]
        days = [day, *later] if digest else later
        for other in (copy for each in days for copy in store.copies(ticker, each)):
            if other.summary_mentions(day) and stale_stages(stored_summary(other)):
                with other.locked(on_wait=lambda: None):
                    summary = stored_summary(other)
                    if summary and (stages := stale_stages(summary)):
                        mark_out_of_date(other, summary, stages, _cause(day, summary))

    mark_dependents()
    day_store.put_memo("seen", digest)
    mark_dependents()  # another process may have saved a result, and found the old memo


def mark_if_inputs_changed(
    supply: Supply, summary: Summary, digests: Mapping[date, str]
) -> Summary:
    """Mark a summary just made from these digests, if another process has read newer trades."""
    about = summary.about
    for day, digest in digests.items():
        if supply.day_store(about.ticker, day).memo("seen") not in ("", digest):
            day_store = supply.day_store(about.ticker, about.day)
            stages = _stages_using(day, summary)
            summary = mark_out_of_date(day_store, summary, stages, _cause(day, summary))
    return summary


def _stale_stages(
    summary: Summary, day: date, origin: Origin | None, day_store: DayStore
) -> list[str]:
    """The summary's stages that were made from other trades of `day`, and are not marked yet."""
    about = summary.about
    used = about.trade_digests.get(day)
    if not about.trade_digests and day in (about.day, *about.history):
        # Earlier releases listed no digests. They used the trades that are still stored.
        stored = stored_provenance(day_store)
        used = stored.origin.trades if stored else None
    if used in (None, digest_for(origin, simulated=about.simulated)):
        return []
    return [name for name in _stages_using(day, summary) if name not in summary.stages_out_of_date]


def _stages_using(day: date, summary: Summary) -> list[str]:
    """The summary's stages that the trades of `day` go into."""
    settings = summary.settings
    stages = (
        stages_on(TRADES, settings) if day == summary.about.day else stages_on_history(settings)
    )
    return [name for name in stages if name in summary.stages_with_results]


def _cause(day: date, summary: Summary) -> str:
    if day == summary.about.day:
        return "the day's trades have changed"
    return f"the trades of {day}, in their history, have changed"
