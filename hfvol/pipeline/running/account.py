"""What a call over many days has read, and what failed, was missing or had a warning.

The loop over ticker-days fills the account. A result takes its warnings, its SIMULATED label and
its list of inputs from there, so no analysis can forget them.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from hfvol.remarks import Remark, WarningTally, doubts_in, notes_in

_MOST_NAMED = 8  # tickers


@dataclass(slots=True)
class Visit:
    """What became of one ticker-day."""

    digest: str = ""  # of its raw rows; empty if it had none that could be read
    version: str = ""  # of the stages that were taken from its summary in OUT
    has_other_rows: bool = False  # OUT has the day under settings that read other rows
    simulated: bool = False
    computed: bool = False
    failure: str = ""
    remarks: list[Remark] = field(default_factory=list)


@dataclass(frozen=True)
class StoredSpan:
    """A result that takes whatever OUT has of these tickers between two days."""

    tickers: list[str]
    first: date
    last: date
    has_changed: Callable[[], bool]  # since it was read


@dataclass
class Account:
    stages: list[str] = field(default_factory=list)  # those that the result is made from
    tickers: list[str] = field(default_factory=list)  # those that were chosen
    days: list[date] = field(default_factory=list)
    visits: dict[date, dict[str, Visit]] = field(default_factory=lambda: defaultdict(dict))
    missing: dict[str, list[date]] = field(default_factory=dict)  # by ticker: days without data
    stored: StoredSpan | None = None
    has_simulated_input: bool = False  # besides the visits
    notes: Counter[str] = field(default_factory=Counter)  # the days' routine remarks
    new_notes: Counter[str] = field(default_factory=Counter)  # of the days that were computed
    other_warnings: list[str] = field(default_factory=list)  # about the result as a whole
    damaged: list[str] = field(default_factory=list)  # why files could not be read
    unused_inputs: list[str] = field(default_factory=list)  # why one that was named gave nothing

    def add(self, ticker: str, day: date, visit: Visit) -> None:
        """The notes are only counted, so that years of days fit in memory."""
        self.notes.update(notes := notes_in(visit.remarks))
        self.new_notes.update(notes * visit.computed)
        visit.remarks = doubts_in(visit.remarks)
        self.visits[day][ticker] = visit

    def on(self, day: date) -> "Account":
        """The part that concerns one day."""
        missing = {ticker: [day] for ticker, days in self.missing.items() if day in days}
        visits = {day: self.visits[day]}
        return replace(self, days=[day], visits=visits, missing=missing, other_warnings=[])

    def of(self, ticker: str) -> "Account":
        """The part that concerns one ticker."""
        visits = {day: {ticker: own[ticker]} for day, own in self.visits.items() if ticker in own}
        missing = {ticker: self.missing[ticker]} if ticker in self.missing else {}
        return replace(self, visits=visits, missing=missing, other_warnings=[])

    def __iter__(self) -> Iterator[tuple[str, date, Visit]]:
        for day, by_ticker in self.visits.items():
            for ticker, visit in by_ticker.items():
                yield ticker, day, visit

    @property
    def simulated(self) -> bool:
        return self.has_simulated_input or any(visit.simulated for _, _, visit in self)

    @property
    def done(self) -> list[tuple[str, date]]:
        return [(ticker, day) for ticker, day, visit in self if not visit.failure]

    @property
    def failures(self) -> list[tuple[str, date, str]]:
        return sorted((ticker, day, visit.failure) for ticker, day, visit in self if visit.failure)

    @property
    def left_out(self) -> list[tuple[str, date, str]]:
        """The ticker-days that failed or have no data, with the causes, in the chosen order."""
        absent = ((ticker, day) for ticker, days in self.missing.items() for day in days)
        causes = sorted([*self.failures, *((*key, "There is no data.") for key in absent)])
        places = {ticker: place for place, ticker in enumerate(self.tickers)}
        return sorted(causes, key=lambda cause: places.get(cause[0], len(places)))

    @property
    def warnings(self) -> list[str]:
        """All of them, with one line for each kind."""
        return [*self._absences(), *self.damaged[:3], *self.day_warnings(), *self.other_warnings]

    @property
    def guesses(self) -> list[str]:
        """The notes that bear on a time: which end of their bars the data stamps."""
        return [text for text in self.notes if "input.bar_stamp" in text]

    @property
    def warnings_but_failures(self) -> list[str]:
        """For a command that lists the failures as errors."""
        of_failures = self.day_warnings(["left_out"])
        return [text for text in self.warnings if text not in of_failures]

    def day_warnings(
        self, kinds: Collection[str] | None = None, *, with_failures: bool = True
    ) -> list[str]:
        tally = WarningTally()
        for ticker, day, visit in self:
            is_left_out = visit.failure and with_failures
            failed = [Remark("left_out", f"It is left out. {visit.failure}")] if is_left_out else []
            tally.add(f"{ticker} {day}", visit.remarks + failed)
        return tally.lines(kinds)

    def why_nothing(self) -> str:
        """For when no ticker-day could be used."""
        return " ".join([*self._absences(), *self.damaged[:3], *self.day_warnings(["left_out"])])

    def counts(self) -> dict[str, int]:
        done = [visit for _, _, visit in self if not visit.failure]
        return {
            "computed": sum(visit.computed for visit in done),
            "up_to_date": sum(not visit.computed for visit in done),
            "failed": len(self.failures),
            "missing": sum(map(len, self.missing.values())),
            "warned": sum(bool(visit.remarks) for visit in done),
            "simulated": sum(visit.simulated for visit in done),
        }

    def record(self) -> dict[str, Any]:
        """For JSON: the label, the warnings, and the ticker-days that failed or are in doubt."""
        warned = sorted((ticker, day, visit.remarks) for ticker, day, visit in self)
        return {
            "simulated": self.simulated,
            "warnings": self.warnings,
            "failed": as_records(self.failures),
            "missing": [
                {"ticker": ticker, "day": str(day)}
                for ticker, days in sorted(self.missing.items())
                for day in days
            ],
            "warned": [
                {"ticker": ticker, "day": str(day)}
                | {"kinds": [remark.kind for remark in remarks]}
                | {"warnings": [remark.text for remark in remarks]}
                for ticker, day, remarks in warned
                if remarks
            ],
        }

    def _absences(self) -> list[str]:
        """One line for them all, or none."""
        days = self.days
        if not self.missing:
            return []
        if len(days) == 1:
            named, when = list(self.missing), f"on {days[0]}"
        else:
            named = [f"{ticker} on {len(absent):,}" for ticker, absent in self.missing.items()]
            when = f"of the {len(days):,} days from {days[0]} to {days[-1]}"
        hidden = len(named) - _MOST_NAMED
        others = f" and {hidden:,} more tickers" if hidden > 0 else ""
        return [f"There is no data for {', '.join(named[:_MOST_NAMED])}{others} {when}."]


def as_records(causes: list[tuple[str, date, str]]) -> list[dict[str, Any]]:
    return [{"ticker": ticker, "day": str(day), "cause": cause} for ticker, day, cause in causes]


def in_sentences(causes: list[tuple[str, date, str]]) -> list[str]:
    return [f"{ticker} {day} is left out. {cause}" for ticker, day, cause in causes]
