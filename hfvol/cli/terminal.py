"""Results go to stdout; progress and warnings go to stderr. No text is ever read as markup."""

import logging
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich.cells import cell_len
from rich.console import Console, Group
from rich.text import Text

from hfvol.remarks import Remark, count_of, notes_in, warnings_in
from hfvol.runtime.progress import Part

_SECONDS_BETWEEN_LOG_LINES = 2.0
_MOST_LISTED = 40
_BAR_WIDTH = 20
_errors = Console(stderr=True, markup=False, highlight=False, emoji=False)
_warned: list[str] = []  # in this command, for --strict


def results() -> Console:
    width = None if sys.stdout.isatty() else 200
    return Console(markup=False, highlight=False, emoji=False, width=width)


def printable(text: str) -> str:
    """Without the control characters by which a data file could steer the terminal."""
    return "".join(
        character if character.isprintable() or character == "\n" else "?" for character in text
    )


def say(message: str, style: str = "") -> None:
    _errors.print(printable(message), style=style, soft_wrap=True)


def note(notes: Iterable[str]) -> None:
    _list("note", list(notes), "dim")


def warn(warnings: Iterable[str]) -> None:
    texts = list(warnings)
    _warned.extend(texts)
    _list("warning", texts, "yellow")


def label(texts: Iterable[str]) -> None:
    """Say that a result is simulated. It looks like a warning, but --strict lets it pass."""
    _list("warning", list(texts), "yellow")


def show_remarks(remarks: Sequence[Remark], *, with_notes: bool = True) -> None:
    """A day's label and warnings. Its routine notes are said only when it has been computed."""
    labels = [remark for remark in remarks if remark.kind in ("simulated", "demo")]
    note(notes_in(remarks) * with_notes)
    label(remark.text for remark in labels)
    warn(warnings_in(remark for remark in remarks if remark not in labels))


def _list(kind: str, messages: Sequence[str], style: str) -> None:
    for message in messages[:_MOST_LISTED]:
        say(f"{kind}: {message}", style)
    if len(messages) > _MOST_LISTED:
        say(f"{kind}: and {len(messages) - _MOST_LISTED:,} more.", style)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(message := record.getMessage())
        if message.startswith("warning: "):
            _warned.append(message)


_library_log = logging.getLogger("hfvol")
_library_log.addHandler(_Notices())
_library_log.propagate = False


def show_notices(quiet: bool) -> None:
    """Such as that the kernels are being compiled."""
    _library_log.setLevel(logging.WARNING if quiet else logging.INFO)


class _Estimate:
    """The time left, from the pace since the share of work last started again."""

    def __init__(self) -> None:
        self._since, self._first, self._last = 0.0, 0.0, math.inf

    def text(self, share: float) -> str:
        now = time.monotonic()
        if share < self._last - 0.1:
            self._since, self._first = now, share
        self._last = share
        if share <= self._first or now - self._since < 1:
            return ""
        seconds = (now - self._since) * (1 - share) / (share - self._first)
        return f"{timedelta(seconds=round(seconds))} left"


@contextmanager
def progress(quiet: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function that shows progress: a bar on a terminal, else a line now and then."""
    show_notices(quiet)
    estimate, last = _Estimate(), -_SECONDS_BETWEEN_LOG_LINES

    def log(message: str) -> None:
        nonlocal last
        left = estimate.text(message.share) if isinstance(message, Part) else ""
        if time.monotonic() - last >= _SECONDS_BETWEEN_LOG_LINES:
            last = time.monotonic()
            say(f"{message}; {left}" if left else message)

    def bar(message: str) -> Text:
        if not isinstance(message, Part):
            return Text(printable(message))
        filled = round(_BAR_WIDTH * message.share)
        return Text.assemble(
            ("━" * filled, "green"),
            ("─" * (_BAR_WIDTH - filled), "dim"),
            f" {message.share:4.0%}  {estimate.text(message.share):<12}  {printable(message)}",
            no_wrap=True,
        )

    if quiet:
        yield lambda _: None
    elif _errors.is_terminal:
        with _errors.status("") as status:
            yield lambda message: status.update(bar(message))
    else:
        yield log


def plain_table(
    headings: Iterable[str], rows: Iterable[Iterable[Any]], text_columns: int = 1
) -> Group:
    """No cell is ever cut: columns that do not fit the terminal go on below, after the first."""
    cells = [["-" if cell is None else printable(str(cell)) for cell in row] for row in rows]
    columns = []
    for place, column in enumerate(zip(headings, *cells, strict=True)):
        width, align = max(map(cell_len, column)), str.ljust if place < text_columns else str.rjust
        columns.append([align(cell, width) for cell in column])
    panels = [columns[:2]]
    for aligned in columns[2:]:
        if sum(len(other[0]) + 2 for other in panels[-1]) + len(aligned[0]) > results().width:
            panels.append([columns[0]])
        panels[-1].append(aligned)
    return Group(
        *(
            Text("  ".join(row).rstrip(), "" if number else "dim", overflow="fold")
            for panel in panels
            for number, row in enumerate(zip(*panel, strict=True))
        )
    )


def start_command() -> None:
    _warned.clear()


def finish(failures: Sequence[str] = (), *, strict: bool = False) -> None:
    """List what failed while the rest went on, and exit with 1. With `strict`, warnings do too."""
    if strict and _warned and not failures:
        failures = [f"The work is done, but --strict fails on {count_of(len(_warned), 'warning')}."]
    _list("error", failures, "bold red")
    if failures:
        sys.exit(1)
