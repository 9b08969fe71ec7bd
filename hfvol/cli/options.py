"""Options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hfvol.errors import UsageError

if TYPE_CHECKING:
    from hfvol.pipeline.inputs.inventory import Choice
    from hfvol.pipeline.running.job import Job
    from hfvol.settings import Settings

DEFAULT_OUT = Path("out")
KEEP_ALL = "output.keep=all"  # a report draws on the per-trade files

Day = Annotated[
    str | None, Option(metavar="YYYY-MM-DD", help="The trading day, if the data has several.")
]
OneTicker = Annotated[
    str | None,
    Option("--ticker", metavar="TICKER", help="Such as NVDA or BRK.B, if the data has several."),
]
Ticker = Annotated[str, Option("--ticker", metavar="TICKER", help="Such as NVDA or BRK.B.")]
Data = Annotated[
    str | None,
    Option(
        metavar="PATH",
        help="A file, folder or glob of trades. Else HFVOL_DATA, the config, ./data.",
    ),
]
Quotes = Annotated[
    str | None,
    Option(metavar="PATH", help="Quotes, for spreads and a check. It may be the same as --data."),
]
Out = Annotated[Path, Option(metavar="DIR", help="Where results go.")]
Config = Annotated[
    str | None,
    Option(
        metavar="NAME_OR_FILE",
        help="A TOML file, a day's summary.json, or a preset: default, paper, crypto, fx.",
    ),
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="One setting, such as huber.half_life=6."),
]
Force = Annotated[bool, Option("--force", help="Recompute even what is up to date.")]
Only = Annotated[
    list[str] | None,
    Option(metavar="STAGES", help="Only these stages and what they need, such as headline,jumps."),
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON alone.")]
Report = Annotated[bool, Option("--report", help="Also write report.html.")]
Strict = Annotated[
    bool, Option("--strict", help="Exit with 1 if anything failed, is missing or has a warning.")
]
Csv = Annotated[Path | None, Option(metavar="FILE", help="Write it as CSV too.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]

Tickers = Annotated[
    list[str] | None,
    Option("--tickers", "--ticker", metavar="A,B", help="One ticker or several."),
]
TickersFile = Annotated[
    Path | None, Option(metavar="FILE", help="Tickers, one on each line; # starts a comment.")
]
OneDay = Annotated[str | None, Option(metavar="YYYY-MM-DD", help="One day, in place of a range.")]
First = Annotated[str | None, Option("--from", metavar="YYYY-MM-DD", help="The first day.")]
Last = Annotated[str | None, Option("--to", metavar="YYYY-MM-DD", help="The last day.")]


def example(command: str) -> str:
    """The end of a command's help, on one line so that it can be copied."""
    return f"\b\nExample: {command}"


def settings_from(
    config: str | None, changes: list[str] | None, quotes: str | None = None
) -> "Settings":
    from hfvol.settings import load_settings

    if quotes is not None and not quotes.strip():
        raise UsageError("The path to the quotes is empty. Is a shell variable not set?")
    pairs = [change.partition("=") for change in changes or []]
    pairs += [("input.quotes", "=", quotes)] if quotes else []
    for name, equals, _ in pairs:
        if not equals:
            raise UsageError(f"--set takes KEY=VALUE, such as huber.half_life=6, not {name!r}.")
    return load_settings(config, {name.strip(): value.strip() for name, _, value in pairs})


@contextmanager
def command_job(
    data: str | None, out: Path, settings: "Settings", quiet: bool, *, replaces: bool = False
) -> "Iterator[Job]":
    """Its progress is shown until the block ends."""
    from hfvol.cli.terminal import progress
    from hfvol.pipeline.running.job import open_job

    with (
        progress(quiet) as show,
        open_job(data, out, settings, replaces=replaces, progress=show, has_workers=True) as job,
    ):
        yield job


def tickers_from(
    listed: list[str] | None, file: Path | None = None, *, required: bool = True
) -> list[str]:
    from hfvol.sources.ticker_lists import read_ticker_list
    from hfvol.taq.tickers import distinct_tickers

    names = [name for group in listed or [] for name in group.split(",") if name.strip()]
    names += read_ticker_list(file) if file else []
    if not names and (required or listed or file):
        raise UsageError("Name at least one ticker, as in --tickers NVDA,AAPL.")
    return distinct_tickers(names)


def choice_from(
    listed: list[str] | None,
    file: Path | None,
    day: str | None,
    first: str | None,
    last: str | None,
    *,
    ticker: str | None = None,
) -> "Choice":
    """`ticker` is for commands that take only one, and no list."""
    from hfvol.pipeline.inputs.inventory import Choice

    if "" in (day, first, last):
        raise UsageError("A day is empty. Is a shell variable not set?")
    names = tickers_from(listed, file, required=False) if ticker is None else [ticker]
    return Choice(names, day, first, last)


def days_from(
    day: str | None, first: str | None, last: str | None, settings: "Settings"
) -> list[date]:
    from hfvol.pipeline.inputs.inventory import Choice

    if days := Choice((), day, first, last).named_days(settings):
        return days
    raise UsageError("Give either --day, or both --from and --to.")
