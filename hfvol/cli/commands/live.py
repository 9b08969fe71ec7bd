"""`hfvol live`."""

import json
import sys
import time
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer
from typer import Argument, Option

from hfvol.cli import options
from hfvol.errors import HfvolError, UsageError

if TYPE_CHECKING:
    from hfvol.pipeline.live.watching import Watch

app = typer.Typer()


@app.command(
    epilog=options.example(
        "hfvol live --ticker SIM --day 2024-10-14 --data data_samples --replay --speed 0"
    )
)
def live(
    ticker: options.Ticker,
    file: Annotated[
        Path | None, Argument(help="A text file of trades to follow as it grows. Else stdin.")
    ] = None,
    day: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="Else the first trade's, or today.")
    ] = None,
    replay: Annotated[bool, Option("--replay", help="Play a day from --data or OUT.")] = False,
    speed: Annotated[
        float, Option(min=0, help="Of a replay, times the clock; 0 for no wait.")
    ] = 300,
    follow: Annotated[
        bool, Option(help="At the file's end, wait for more until the close.")
    ] = True,
    interval: Annotated[
        float, Option(min=0.001, max=86_400, help="Seconds of market time between lines.")
    ] = 10,
    as_json: Annotated[
        bool, Option("--json", help="Print a line of JSON for each interval.")
    ] = False,
    data: options.Data = None,
    out: options.Out = options.DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Follow the price and spot volatility, trade by trade.

    Earlier days come from --data or OUT.
    """
    from hfvol.cli import live_screen
    from hfvol.cli.terminal import finish, show_notices, warn
    from hfvol.pipeline.live import watching
    from hfvol.pipeline.live.live_day import LiveDay
    from hfvol.pipeline.running.job import open_job
    from hfvol.simulation.tapes import DEMO_DAY
    from hfvol.sources.feed import Feed, followed, piped
    from hfvol.taq.calendar import parse_day, session_of
    from hfvol.taq.tickers import normalise_ticker

    settings, ticker = options.settings_from(config, changes), normalise_ticker(ticker)
    wanted = session_of(parse_day(day), settings.market).day if day else None
    if settings.input.price == "midpoint" and not replay:
        raise UsageError("A feed is read as trades. input.price=midpoint works with --replay.")
    has_screen = sys.stdout.isatty() and not as_json

    show_notices(quiet)

    def print_line(state: dict[str, Any]) -> None:
        if not has_screen:
            print(json.dumps(state) if as_json else live_screen.line(state), flush=True)

    def start(day: date, simulated: bool) -> LiveDay:
        with open_job(data, out, settings) as job, job.runner(ticker, [day]) as runner:
            started = LiveDay(runner, day, simulated=simulated)
        warn(started.warnings)
        return started

    watch, feed = watching.Watch(interval, print_line), None
    if replay:
        if file:
            raise UsageError(f"A replay takes its day from the data: use --data {file}.")
        wanted = wanted or DEMO_DAY
        with (
            options.command_job(data, out, settings, quiet) as job,
            job.runner(ticker, [wanted]) as runner,
        ):
            origin = runner.request(wanted).inputs.origin
            if origin.are_bars:
                raise HfvolError(
                    f"{ticker} {wanted} is a day of bars, and live needs single trades."
                )
            stored = runner.update(wanted, ["clean"])
            watch.live = LiveDay(runner, wanted, simulated=origin.simulated)
        warn(watch.live.warnings)
        steps = watching.replay(watch, stored, speed)
    else:
        if file is None and sys.stdin.isatty():
            raise UsageError(
                "Pipe trades into this command, name a file to follow, or use --replay."
            )
        today = datetime.now(ZoneInfo(settings.market.zone)).date()
        feed = Feed(str(file or "stdin"), settings, wanted or today)
        pieces = followed(file, follow=follow) if file else piped(sys.stdin.fileno())
        steps = watching.follow(
            watch, pieces, feed, ticker, wanted, settings, start, until_the_close=bool(file)
        )
    try:
        (_show if has_screen else _listen)(steps, watch, ticker)
    finally:
        if feed and feed.first_problem:
            warn([f"Some lines could not be read. The first: {feed.first_problem}"])
        _summarise(watch, has_screen)
    if not watch.has_trades:
        counts = live_screen.counted(watch.dropped)
        raise HfvolError(
            f"No trade of {ticker} was usable. Rows left out: {counts or 'none came'}."
        )
    finish(strict=strict)


def _show(steps: Iterator[None], watch: "Watch", ticker: str) -> None:
    from rich.live import Live

    from hfvol.cli.live_screen import screen
    from hfvol.cli.terminal import results

    console = results()
    with Live(console=console, auto_refresh=False) as display:
        try:
            for _ in steps:
                display.update(screen(watch, ticker, console.width), refresh=True)
        finally:  # the last screen stays, and is the summary
            display.update(screen(watch, ticker, console.width))


def _listen(steps: Iterator[None], watch: "Watch", ticker: str) -> None:
    from hfvol.cli.live_screen import SILENT_SECONDS
    from hfvol.cli.terminal import warn

    warned_after = None
    for _ in steps:
        if (
            time.monotonic() - watch.last_heard > SILENT_SECONDS
            and warned_after != watch.last_heard
        ):
            warned_after = watch.last_heard
            warn([f"No trade of {ticker} has come for {SILENT_SECONDS} seconds."])


def _summarise(watch: "Watch", has_screen: bool) -> None:
    from hfvol.cli.live_screen import summary
    from hfvol.cli.terminal import say

    if watch.live and watch.has_trades and not has_screen:
        watch.report()
        label = " SIMULATED" if watch.live.simulated else ""
        say(f"{watch.live.ticker} {watch.live.day}{label}")
        for label, text in summary(watch).items():
            say(f"{label:<12}{text}")
