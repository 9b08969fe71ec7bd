"""Results go to stdout; progress and warnings go to stderr. No text is ever read as markup."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

_SECONDS_BETWEEN_LOG_LINES = 2.0
_errors = Console(stderr=True, markup=False, highlight=False, emoji=False)


def results() -> Console:
    width = None if sys.stdout.isatty() else 200
    return Console(markup=False, highlight=False, emoji=False, width=width)


def printable(text: str) -> str:
    """Without the control characters by which a data file could steer the terminal."""
    return "".join(own if own.isprintable() or own == "\n" else "?" for own in text)


def say(message: str, style: str = "") -> None:
    _errors.print(printable(message), style=style, soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}", "yellow")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


_library_log = logging.getLogger("hfvol")
_library_log.addHandler(_Notices())
_library_log.propagate = False


@contextmanager
def progress(quiet: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function that shows progress: a spinner on a terminal, else a line now and then."""
    _library_log.setLevel(logging.WARNING if quiet else logging.INFO)
    if quiet:
        yield lambda _: None
    elif _errors.is_terminal:
        with _errors.status("") as status:
            yield lambda message: status.update(Text(printable(message)))
    else:
        last = -_SECONDS_BETWEEN_LOG_LINES

        def log(message: str) -> None:
            nonlocal last
            if time.monotonic() - last >= _SECONDS_BETWEEN_LOG_LINES:
                last = time.monotonic()
                say(message)

        yield log


def plain_table(
    headings: Iterable[str], rows: Iterable[Iterable[Any]], text_columns: int = 1
) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for place, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if place < text_columns else "right")
    for row in rows:
        table.add_row(*(Text("-" if cell is None else printable(str(cell))) for cell in row))
    return table


def fail_if_any(failures: Sequence[str]) -> None:
    """List what failed while the rest went on, and exit with 1."""
    for failure in failures:
        say(f"error: {failure}", "bold red")
    if failures:
        sys.exit(1)
