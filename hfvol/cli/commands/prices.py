"""The commands that give a table on a grid of times: `prices` and `intraday`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.cli.outputs import require_csv

if TYPE_CHECKING:
    from hfvol.pipeline.running.account import Account

app = Typer()
Every = Annotated[
    str, Option(metavar="INTERVAL", help="Such as 1s, 5m or 1h; a bare number is seconds.")
]
_HUBER_LAGS = (
    "The Huber price trails the market, so its short returns have too little variance, and seem to "
    "predict the next ones. Take it as a signal. For what a trade would have earned, take the "
    "quotes or the trades after that signal."
)


@app.command(epilog=options.example("hfvol prices --every 5m --data data_samples --csv prices.csv"))
def prices(
    every: Every = "5m",
    price: Annotated[
        Literal["robust", "huber"],
        Option(
            help="The robust price uses later trades. The Huber price does not, but it lags: its "
            "short returns are too smooth and autocorrelated."
        ),
    ] = "robust",
    csv: options.Csv = None,
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    day: options.OneDay = None,
    first: options.First = None,
    last: options.Last = None,
    as_json: options.AsJson = False,
    data: options.Data = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Write clean prices and returns on a grid of times.

    It takes all that the data has unless told otherwise, and writes under OUT/prices. All tickers
    share one grid from open to close, and no return spans the night.
    """
    from hfvol.api.prices import save_prices
    from hfvol.cli.terminal import finish, note
    from hfvol.tables.values.durations import whole_seconds

    settings, seconds = options.settings_from(config, changes), whole_seconds(every, "The interval")
    choice = options.choice_from(tickers, tickers_file, day, first, last)
    if csv:
        require_csv(csv, "a table of prices", ("ticker", "price", "log_return"), [tickers_file])
    with options.command_job(data, out, settings, quiet) as job:
        path = save_prices(job, choice, seconds, price)
    note([_HUBER_LAGS] if price == "huber" else [])
    _tell(job.account, [path], csv, every, as_json=as_json)
    finish(strict=strict)


@app.command(epilog=options.example("hfvol intraday --every 30m --data data_samples --report"))
def intraday(
    every: Every = "30m",
    csv: options.Csv = None,
    report: options.Report = False,
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    day: options.OneDay = None,
    first: options.First = None,
    last: options.Last = None,
    as_json: options.AsJson = False,
    data: options.Data = None,
    quotes: options.Quotes = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Write the volatility, volume and spreads of each half hour.

    It takes all that the data has unless told otherwise, and writes under OUT/intraday. A day's
    intervals add up to its variance.
    """
    from hfvol.api.intraday import save_intraday
    from hfvol.cli.terminal import finish
    from hfvol.tables.values.durations import whole_seconds

    seconds = whole_seconds(every, "The interval")
    choice = options.choice_from(tickers, tickers_file, day, first, last)
    if csv:
        require_csv(csv, "a table of intervals", ("start", "end", "variance"), [tickers_file])
    with options.command_job(
        data, out, options.settings_from(config, changes, quotes), quiet
    ) as job:
        files = save_intraday(job, choice, seconds, report=report)
    _tell(job.account, files, csv, every, as_json=as_json)
    finish(strict=strict)


def _tell(
    account: "Account", files: list[Path], csv: Path | None, every: str, *, as_json: bool
) -> None:
    import polars as pl

    from hfvol.cli.terminal import note, warn
    from hfvol.remarks import labelled
    from hfvol.tables.export import copy_as_csv

    path, *pages = files
    if csv:
        copy_as_csv(path, csv)
    rows = pl.scan_parquet(path, glob=False).select(pl.len()).collect().item()
    if as_json:
        print(json.dumps({"file": str(path), "rows": rows} | account.record()))
    else:
        what = labelled(f"{rows:,} rows of {len(account.done):,} ticker-days", account.simulated)
        print(f"Wrote {path}{f' and {csv}' if csv else ''}: {what}")
        print("".join(f"Report in {page}\n" for page in pages), end="")
    if every.strip().replace(".", "").isdecimal():
        note([f"--every {every} is {float(every):,.0f} seconds. For minutes, write {every}m."])
    note(account.guesses)
    warn(account.warnings)
