"""The ticker-days that were asked for and are neither in the data nor in OUT."""

from collections.abc import Collection
from datetime import date

from hfvol.pipeline.inputs.supply import Supply

_MOST_NAMED = 8  # tickers


def present_days(
    supply: Supply, tickers: Collection[str], days: list[date]
) -> dict[str, list[date]]:
    """For each ticker, those of the days that there is anything of. It fails if none has any."""
    present = {}
    for ticker in tickers:
        stored = set(supply.store.days(ticker))
        present[ticker] = [day for day in days if day in stored or supply.holds(ticker, day)]
    if not any(present.values()):
        supply.require(next(iter(tickers)), days[0])  # it says what there is instead
    return present


def absence_warning(present: dict[str, list[date]], days: list[date]) -> list[str]:
    """One line for them all, or none."""
    counts = {
        name: len(days) - len(found) for name, found in present.items() if len(found) < len(days)
    }
    if not counts:
        return []
    if len(days) == 1:
        named = [*counts][:_MOST_NAMED]
    else:
        named = [f"{name} on {count:,}" for name, count in counts.items()][:_MOST_NAMED]
    others = f" and {len(counts) - len(named):,} more tickers" if len(counts) > len(named) else ""
    when = (
        f"on {days[0]}"
        if len(days) == 1
        else f"of the {len(days):,} days from {days[0]} to {days[-1]}"
    )
    return [f"There is no data for {', '.join(named)}{others} {when}."]
