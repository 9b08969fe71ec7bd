"""What hfvol says beside a result: a warning questions a number, and a note is routine."""

import re
from collections.abc import Collection, Iterable

import msgspec

# The notes among the texts that earlier releases stored without a kind.
_EARLIER_NOTES = re.compile(r"The data has no \w+ column|No earlier openings|No full earlier day")
_EARLIER_KINDS = {"SIMULATED": "simulated", "A partial day": "partial_day"}  # by their first words
# As a word of its own, and not within a setting, a path or a quoted name.
_TRADE = re.compile(r"(?<![\w./='])([Tt]rade|[Pp]rint)(?=s?(?![\w/]|\.\w))")


class Remark(msgspec.Struct, frozen=True):
    kind: str  # the same for remarks that differ only in their numbers, such as "partial_day"
    text: str
    is_routine: bool = False


def note(kind: str, text: str) -> Remark:
    return Remark(kind, text, is_routine=True)


def from_text(text: str) -> Remark:
    """A remark that an earlier release stored as text alone. Its words stand for its kind."""
    known = (kind for start, kind in _EARLIER_KINDS.items() if text.startswith(start))
    kind = next(known, re.sub(r"[-+]?\d[-\d.,:e]*", "", text))
    return Remark(kind, text, is_routine=bool(_EARLIER_NOTES.match(text)))


def warnings_in(remarks: Iterable[Remark]) -> list[str]:
    return [remark.text for remark in remarks if not remark.is_routine]


def notes_in(remarks: Iterable[Remark]) -> list[str]:
    return [remark.text for remark in remarks if remark.is_routine]


def doubts_in(remarks: Iterable[Remark]) -> list[Remark]:
    """The warnings, without the label of a simulated day, which a result carries in its own way."""
    return [remark for remark in remarks if not remark.is_routine and remark.kind != "simulated"]


class WarningTally:
    """The warnings of many ticker-days, said once for each kind."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._firsts: dict[str, tuple[str, str]] = {}

    def add(self, place: str, remarks: Iterable[Remark]) -> None:
        """Count the warnings of a place such as "NVDA 2024-10-16"."""
        by_kind = {remark.kind: remark.text for remark in doubts_in(remarks)}
        for kind, text in by_kind.items():
            self._counts[kind] = self._counts.get(kind, 0) + 1
            self._firsts[kind] = min(self._firsts.get(kind, (place, text)), (place, text))

    def lines(self, kinds: Collection[str] | None = None) -> list[str]:
        """The commonest kind first, each with the words of its first case."""
        lines = []
        for kind in sorted(
            (kind for kind in self._counts if kinds is None or kind in kinds),
            key=lambda kind: (-self._counts[kind], self._firsts[kind]),
        ):
            (place, text), others = self._firsts[kind], self._counts[kind] - 1
            lines.append(
                f"{place} and {others:,} more like it: {text}" if others else f"{place}: {text}"
            )
        return lines


def about_quotes(text: str) -> str:
    """Our words for a day of trades, as they read for a day whose prices are midpoints."""
    return _TRADE.sub(lambda word: "Quote" if word[0][0].isupper() else "quote", text)


def count_of(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def labelled(subject: str, simulated: bool) -> str:
    """The title of a result, which says so if any of its input was simulated."""
    return f"{subject}, SIMULATED" if simulated else subject
