"""Commands that list or make a folder of trades and quotes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from hfvol.cli import options

if TYPE_CHECKING:
    from hfvol.settings import Settings
    from hfvol.sources.importing import Imported

app = Typer()
_QUOTES_PER_TRADE = 5
Replace = Annotated[bool, Option("--force", help="Replace ticker-days that are there.")]
Destination = Annotated[
    str | None,
    Option(
        "--data",
        "--out",
        metavar="DIR",
        help="The folder to fill. Else HFVOL_DATA, the config, ./data.",
    ),
]


@app.command("list", epilog=options.example("hfvol list --data data_samples"))
def list_(
    data: options.Data = None,
    as_json: Annotated[bool, Option("--json", help="Print every ticker-day as JSON.")] = False,
    out: options.Out = options.DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
) -> None:
    """Say which tickers and days the data has.

    Each file is read once, and OUT remembers what it holds.
    """
    from hfvol.cli.screen import show_inventory
    from hfvol.cli.terminal import progress, warn
    from hfvol.pipeline.inputs.inventory import take_inventory
    from hfvol.pipeline.stages import kinds_of_input
    from hfvol.pipeline.storage.folders import FolderStore

    settings = options.settings_from(config, changes)
    with progress(quiet) as show:
        found = take_inventory(data, kinds_of_input(), FolderStore(out), settings, show)
    if as_json:
        from hfvol.tables.export import as_json_rows

        print(as_json_rows(found.table))
    else:
        show_inventory(found.table)
    warn([*found.damaged, *found.unread])


@app.command(epilog=options.example("hfvol simulate --ticker SIM --day 2024-10-16 --trades 20000"))
def simulate(
    tickers: options.Tickers = None,
    day: options.OneDay = None,
    first: options.First = None,
    last: options.Last = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where the tapes go.")] = Path("simulated"),
    trades: Annotated[int, Option(help="Trades a day.")] = 1_520_000,
    volatility: Annotated[float, Option(help="The true volatility, annualised %.")] = 35.0,
    price: Annotated[float, Option(help="The opening price. The tick is one cent.")] = 134.0,
    seed: Annotated[int, Option(help="Each seed, ticker and day gives its own tape.")] = 0,
    correlation: Annotated[
        float, Option(help="Between the tickers' prices, across calls with the same seed too.")
    ] = 0.0,
    hard: Annotated[
        list[str] | None,
        Option(
            "--with",
            metavar="NAME=VALUE",
            help="Something that real tapes have, such as jumps=2; docs/data.md lists them.",
        ),
    ] = None,
    layout: Annotated[
        str,
        Option(
            help="wrds, wrds-python, daily-taq, monthly-taq, highfrequency, polygon, databento, "
            "lseg, bloomberg, alpaca, lobster or binance."
        ),
    ] = "wrds",
    quotes: Annotated[bool, Option("--quotes", help="Also write three venues' quotes.")] = False,
    file_format: Annotated[str, Option("--format", help="csv, csv.gz or parquet.")] = "csv",
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
) -> None:
    """Write simulated tapes with a known volatility.

    They have bursts of trades, a U-shaped day, bid-ask bounce, sub-penny prices, stale and wild
    prints, auctions, and rows that cleaning drops. A JSON file beside each holds the truth.
    """
    from hfvol.cli.terminal import progress
    from hfvol.simulation.model import TapeModel
    from hfvol.simulation.tapes import DEMO_DAY
    from hfvol.simulation.writing import quotes_path, write_simulated

    settings = options.settings_from(config, changes)
    days = options.days_from(day, first, last, settings) if day or first or last else [DEMO_DAY]
    model = TapeModel(
        trades=trades, volatility=volatility, price=price, seed=seed, correlation=correlation
    ).changed(hard or [])
    with progress(quiet) as show:
        for ticker in options.tickers_from(tickers or ["SIM"]):
            for trading_day in days:
                show(f"simulating {ticker} {trading_day}")
                path, truth = write_simulated(
                    out,
                    ticker,
                    trading_day,
                    model,
                    settings.market,
                    layout=layout,
                    file_format=file_format,
                    quotes=_QUOTES_PER_TRADE * trades if quotes else 0,
                )
                print(f"Wrote {path} (SIMULATED, true volatility {truth:.4g}%)")
                if quotes:
                    print(f"Wrote {quotes_path(out, ticker, trading_day, file_format)} (SIMULATED)")


@app.command(
    "import",
    epilog=options.example(
        "hfvol import data_samples/simulated_daily-taq_SIM_2024-10-14.csv --data split"
    ),
)
def import_(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Files, folders or globs.")],
    folder: Destination = None,
    quotes: Annotated[bool, Option("--quotes", help="Take only the quotes in the files.")] = False,
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    config: options.Config = None,
    changes: options.Changes = None,
    force: Replace = False,
    quiet: options.Quiet = False,
) -> None:
    """Split large raw files by ticker and day, once.

    The result is a folder of TICKER/DAY.parquet files that --data reads at once. Quotes go
    beside them, for --quotes.
    """
    from hfvol.cli.terminal import progress
    from hfvol.sources.importing import import_files
    from hfvol.taq.reading.quote_reader import QuoteReader
    from hfvol.taq.reading.trade_reader import TradeReader

    settings = options.settings_from(config, changes)
    wanted = options.tickers_from(tickers, tickers_file, required=False) or None
    destination = _destination(folder, settings)
    with progress(quiet) as show:
        kinds = (QuoteReader,) if quotes else (TradeReader, QuoteReader)
        result = import_files(files, destination, wanted, settings, show, kinds=kinds, force=force)
    _show(result, destination)


@app.command(
    epilog=options.example("hfvol fetch --ticker NVDA --day 2024-10-16 --user me --data wrds")
)
def fetch(
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    day: options.OneDay = None,
    first: options.First = None,
    last: options.Last = None,
    user: Annotated[
        str | None, Option(help="Your WRDS user name. Else the setting wrds.user.")
    ] = None,
    folder: Destination = None,
    quotes: Annotated[bool, Option("--quotes", help="Also download the complete NBBO.")] = False,
    config: options.Config = None,
    changes: options.Changes = None,
    force: Replace = False,
    quiet: options.Quiet = False,
) -> None:
    """Download trades, and quotes, from WRDS.

    Nothing prompts. The password comes from ~/.pgpass, or on Windows from pgpass.conf in
    %APPDATA%/postgresql. Days that are there already are passed over, so a rerun resumes.
    This is tested against PostgreSQL, but not against WRDS itself.
    """
    from hfvol.cli.terminal import progress
    from hfvol.sources.wrds import fetch_days
    from hfvol.taq.reading.quote_reader import QuoteReader
    from hfvol.taq.reading.trade_reader import TradeReader

    settings = options.settings_from(
        config, [*(changes or []), *([f"wrds.user={user}"] if user else [])]
    )
    names = options.tickers_from(tickers, tickers_file)
    days = options.days_from(day, first, last, settings)
    destination = _destination(folder, settings)
    with progress(quiet) as show:
        kinds = (TradeReader, QuoteReader) if quotes else (TradeReader,)
        result = fetch_days(names, days, destination, settings, show, kinds=kinds, force=force)
    _show(result, destination)


def _show(result: "Imported", destination: Path) -> None:
    from hfvol.cli.terminal import finish, warn

    print(
        f"Wrote {result.rows:,} rows in {result.written:,} ticker-days to {destination}; "
        f"{result.already_there:,} were there already."
    )
    warn(result.warnings)
    finish(result.failures)


def _destination(folder: str | None, settings: "Settings") -> Path:
    from hfvol.pipeline.inputs.locations import DEFAULT_DATA, data_location

    return Path(data_location(folder, settings) or DEFAULT_DATA).expanduser()
