"""`hfvol prices`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.cli.outputs import require_csv

if TYPE_CHECKING:
    import polars as pl

app = Typer()


@app.command(epilog=options.example("hfvol prices --every 5m --data data_samples --csv prices.csv"))
def prices(
    every: Annotated[
        str, Option(metavar="INTERVAL", help="Such as 1s, 5m or 1h; a bare number is seconds.")
    ] = "5m",
    price: Annotated[
        Literal["robust", "huber"],
        Option(
            help="The robust price uses later trades. The Huber price does not, but it lags: its "
            "short returns are too smooth and autocorrelated."
        ),
    ] = "robust",
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write it as CSV too.")] = None,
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
) -> None:
    """Write clean prices and returns on a grid of times.

    It takes all that the data has unless told otherwise, and writes under OUT/prices. All tickers
    share one grid from open to close, and no return spans the night.
    """
    import json

    from hfvol.analysis.prices import PriceSampler
    from hfvol.cli.terminal import note, progress, warn
    from hfvol.pipeline.results.marks import record_days
    from hfvol.pipeline.storage.folders import FolderStore
    from hfvol.pipeline.storage.provenance import fingerprint_of
    from hfvol.remarks import labelled
    from hfvol.tables.export import save_in_pieces

    settings = options.settings_from(config, changes)
    choice = options.choice_from(tickers, tickers_file, day, first, last)
    if csv:
        require_csv(csv, "a table of prices", ("ticker", "log_return", "trades"), [tickers_file])
    with progress(quiet) as show:
        sampler = PriceSampler(every, price, out, settings, show, in_processes=True)
        names, days = choice.resolve(data, FolderStore(out), settings, show)
        name = f"{price}-{sampler.seconds}s-{fingerprint_of(names, days)[:6]}.parquet"
        path = out / "prices" / name

        def tables() -> "Iterator[pl.DataFrame]":
            yield from sampler.tables(names, days, data)
            record_days(path, sampler.covered, sampler.stages)  # before the file appears

        rows, simulated = save_in_pieces(tables(), path, csv, "prices", seconds=sampler.seconds)
    if as_json:
        record = {"file": str(path), "rows": rows, "simulated": simulated}
        print(json.dumps(record | {"warnings": sampler.warnings}))
    else:
        what = labelled(f"{rows:,} rows of {len(sampler.covered):,} ticker-days", simulated)
        print(f"Wrote {path}{f' and {csv}' if csv else ''}: {what}")
    if every.strip().replace(".", "").isdecimal():
        note([f"--every {every} is {sampler.seconds:,} seconds. For minutes, write {every}m."])
    note(sampler.notes)
    warn(sampler.warnings)
