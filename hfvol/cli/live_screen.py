"""How a live day looks: one steady screen, a line for each interval, and a summary."""

import math
import time
from datetime import datetime
from typing import Any

import numpy as np
from rich.console import Group
from rich.text import Text

from hfvol.cli.terminal import printable
from hfvol.pipeline.live.watching import Watch

SILENT_SECONDS = 30
_BARS = "▁▂▃▄▅▆▇█"
_LABEL_WIDTH = 12


def screen(watch: Watch, ticker: str, width: int) -> Group:
    silence = time.monotonic() - watch.last_heard
    notice = Text(f"No trade for {silence:.0f} s" if silence > 5 else "", "yellow")
    if not watch.has_trades:
        return Group(
            Text(f"Waiting for trades of {printable(ticker)}"), Text(counted(watch.dropped)), notice
        )
    state = watch.state()
    title = Text(f"{state['ticker']} {state['time'][:19].replace('T', ' ')}", "bold")
    facts = summary(watch)
    lines = [
        ("Price", f"{_price(state['price'])} (last trade {_price(state['last_trade'])})", "bold"),
        ("Spot", _percent(state["volatility"]), "bold green"),
        ("", _sparkline(watch.path, min(width - _LABEL_WIDTH - 16, 78)), "green"),
        *((label, text, "") for label, text in facts.items()),
    ]
    return Group(
        title + Text("  SIMULATED" if state["simulated"] else "", "bold yellow"),
        Text(),
        *(Text(f"{label:<{_LABEL_WIDTH}}") + Text(text, style) for label, text, style in lines),
        notice,
    )


def summary(watch: Watch) -> dict[str, str]:
    state = watch.state()
    outliers = state["outliers_above"] + state["outliers_below"]
    direction = "" if state["q"] is None else f"; lately {state['q']:.0%} above"
    return {
        "Day so far": f"{_percent(state['day_volatility'])}, from {state['trades']:,} trades",
        "Outliers": f"{outliers:,} ({outliers / state['trades']:.2%}){direction}",
        "Jumps": _how_many(watch.jumps),
        "Drifts": _how_many(watch.drifts),
        "Counted": counted(state["counts"]) or "nothing",
    }


def _how_many(times: list[datetime]) -> str:
    latest = ", ".join(f"{time:%H:%M:%S}" for time in times[-3:])
    return f"{len(times)}, the latest at {latest}" if times else "none"


def line(state: dict[str, Any]) -> str:
    return (
        f"{state['time'][11:19]}  price {_price(state['price'])}  "
        f"spot {_percent(state['volatility'])}  jumps {state['jumps']}"
    ) + ("  SIMULATED" if state["simulated"] else "")


def counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in counts.items())


def _percent(volatility: float | None) -> str:
    return "not known yet" if volatility is None else f"{volatility:.1f}% a year"


def _price(price: float) -> str:
    return f"{price:.{max(2, 5 - math.floor(math.log10(price)))}f}"


def _sparkline(path: dict[int, float], width: int) -> str:
    """The whole day so far, with its range."""
    values = np.array([value for _, value in sorted(path.items()) if not math.isnan(value)])
    if not len(values):
        return ""
    means = np.array(
        [part.mean() for part in np.array_split(values, min(max(width, 1), len(values)))]
    )
    low, high = means.min(), means.max()
    levels = np.rint((means - low) / (high - low or 1) * (len(_BARS) - 1)).astype(int)
    return "".join(_BARS[level] for level in levels) + f" {low:.1f} to {high:.1f}"
