"""The return from the last close to today's open, which belongs to no stage."""

import math
from fractions import Fraction

from hfvol.remarks import Remark

_LIKE_A_SPLIT = 0.21  # in logs: just under 5 for 4


def split_warnings(overnight: float | None) -> list[Remark]:
    if overnight is None or abs(overnight) < _LIKE_A_SPLIT:
        return []
    ratio = Fraction(math.exp(abs(overnight))).limit_denominator(4 if abs(overnight) < 0.5 else 1)
    new, old = ratio.as_integer_ratio()
    if overnight > 0:
        new, old = old, new
    text = (
        f"The price opened {math.expm1(overnight):+.0%} from the last close, which looks like a "
        f"split of about {new} for {old}. overnight_return is not adjusted for splits."
    )
    return [Remark("split", text)]
