"""One rule against silent losses: say so when cleaning leaves out much of what the user gave.

The input is then seldom what it was taken for. The warning names the rule that dropped most, and
the likely cure.
"""

from collections.abc import Mapping

from hfvol.remarks import Remark
from hfvol.runtime.arrays import Integers
from hfvol.runtime.clock import SECOND
from hfvol.tables.values.clocks import Clock
from hfvol.taq.calendar import Session
from hfvol.taq.raw_rows import RawRows

LARGE_SHARE = 0.2  # of the rows
OTHER_MARKETS = (
    "For currencies use --config fx, for crypto --config crypto, and for another exchange set "
    "market.exchange."
)
# By rule: what the rows are, and the likely cure.
_RULES = {
    "hours": ("lie outside the trading hours", OTHER_MARKETS),
    "price": (
        "have no positive price",
        "Check columns.price, and that it holds prices and not their logs or changes.",
    ),
    "no_midpoint": (
        "lack a bid or an ask",
        "If a blank side is unchanged, set input.quote_rows=change.",
    ),
    "correction": (
        "are marked as corrected or cancelled",
        "If that column means something else, set columns.correction=none.",
    ),
    "condition": (
        "have a condition in clean.drop_conditions, such as that of extended hours",
        "If the codes are not TAQ's, set columns.condition=none.",
    ),
    "before_opening_auction": (
        "come before the opening auction",
        "If the print with an O is no auction, set clean.opening_minutes=0.",
    ),
}


def left_out_warnings(
    dropped: Mapping[str, int], kept: int, *, hours_cure: str = "", seems_shifted: bool = False
) -> list[Remark]:
    """`dropped` has the rows by rule. Hours that seem shifted are worth a word for fewer rows."""
    lost = {rule: dropped.get(rule, 0) for rule in _RULES}
    given = kept + sum(lost.values())
    if sum(lost.values()) < LARGE_SHARE * given and not seems_shifted:
        return []
    rule = "hours" if seems_shifted else max(lost, key=lost.__getitem__)
    text = (
        f"{lost[rule]:,} trades ({lost[rule] / given:.0%}) {_RULES[rule][0]}, and are left out. "
        f"{cure_for(rule, hours_cure)}"
    )
    return [Remark("other_zone" if rule == "hours" else f"left_out_for_{rule}", text)]


def cure_for(rule: str, hours_cure: str = "") -> str:
    """Empty for a rule that drops nothing of value."""
    return hours_cure if rule == "hours" and hours_cure else _RULES.get(rule, ("", ""))[1]


def shift_of_hours(outside: Integers, times: Integers, session: Session) -> int:
    """By how many nanoseconds the day seems to be shifted, or 0.

    `outside` has the times of the rows that only the hours dropped. A shifted day has hours without
    trades at one end, and about as many trades as those would hold past the other.
    """
    unused = session.close - times[-1], times[0] - session.open
    shift = int(max(unused) * (-1 if unused[0] > unused[1] else 1))
    beyond = outside < session.open if shift < 0 else outside >= session.close
    expected = len(times) * (abs(shift) / (times[-1] - times[0]))
    return shift if abs(shift) > 1500 * SECOND and beyond.sum() > expected / 3 else 0


def hours_cure(source: RawRows, shift: int, session: Session) -> str:
    """For rows outside the hours, which seem `shift` nanoseconds late."""
    if source.hours_cure:
        return source.hours_cure
    clock = source.clock or Clock(session.zone, "market")
    zone = clock.that_fits(shift, session.day) if shift else None
    cure = f"To make them fit, {clock.cure(zone)}." if zone else f"If not, {clock.cure()}."
    if clock.basis == "values":
        cure += " If local times are labelled as UTC, set market.zone=UTC."
    return f"Are the times in the right zone ({clock})? {cure} {OTHER_MARKETS}"
