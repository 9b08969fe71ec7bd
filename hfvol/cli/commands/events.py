"""The command for announcements."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.cli.outputs import require_csv
from hfvol.errors import UsageError

app = Typer()


@app.command(
    epilog=options.example("hfvol events --at 2024-10-14T14:00 --ticker SIM --data data_samples")
)
def events(
    file: Annotated[
        Path | None,
        Argument(metavar="FILE", help="A table with a column `time`, and perhaps `ticker`."),
    ] = None,
    times: Annotated[
        list[str] | None,
        Option("--at", metavar="TIME", help='In place of FILE, such as "2024-10-04 08:30".'),
    ] = None,
    before: Annotated[
        str, Option(metavar="LENGTH", help="The window starts so long before.")
    ] = "10m",
    after: Annotated[str, Option(metavar="LENGTH", help="The window ends so long after.")] = "20m",
    market: Annotated[
        str | None, Option(metavar="TICKER", help="Give abnormal returns against this ticker.")
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Group the summary by this column.")
    ] = None,
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    csv: options.Csv = None,
    report: options.Report = False,
    as_json: options.AsJson = False,
    data: options.Data = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Measure the moves around announcements, in any hours.

    Each event and ticker gets a row, under OUT/events. Times without a zone are the market's. An
    event without a ticker belongs to all that the data has, or to those that are named. BMO
    or AMC beside a date takes that night. With --report, the summary is written as LaTeX too.
    """
    if (file is None) == (not times):
        raise UsageError('Give either a file of events, or times such as --at "2024-10-04 08:30".')
    if by and as_json and not report:
        raise UsageError("--json prints the rows, and --by groups only the summary. Leave out one.")
    if file and not file.is_file():
        raise UsageError(f"There is no file {file}. For a time, use --at.")

    from hfvol.analysis.events.study import window_seconds
    from hfvol.api.events import save_events
    from hfvol.cli.screen import show_events
    from hfvol.cli.terminal import finish, note, warn
    from hfvol.remarks import count_of
    from hfvol.report.terms import Terms
    from hfvol.tables.export import as_json_rows, save_table

    settings, seconds = options.settings_from(config, changes), window_seconds(before, after)
    names = options.tickers_from(tickers, tickers_file, required=False)
    if csv:
        require_csv(csv, "a table of events", ("price_before", "problem"), [file, tickers_file])
    with options.command_job(data, out, settings, quiet) as job:
        groups = [name.strip() for group in by or () for name in group.split(",")]
        study, summary, files = save_events(
            job, file or times, names, seconds, market, by=groups, report=report
        )
    table, (path, *pages) = study.table, files
    if csv:
        save_table(table, csv)
    written = f"Wrote {count_of(len(table), 'row')} to {path}" + (f" and {csv}" if csv else "")
    written += "".join(f"\nReport in {page}" for page in pages)
    if as_json:
        print(as_json_rows(table))
    else:
        show_events(study, summary, seconds, Terms.of(settings))
        print(f"\n{written}")
    bare = [length for length in (before, after) if length.strip().isdecimal() and int(length)]
    note(f"A length of {length} is seconds. For minutes, write {length}m." for length in bare)
    note(job.account.guesses)
    warn(job.account.warnings)
    finish(strict=strict)
