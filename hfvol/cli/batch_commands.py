"""Commands for many tickers and days."""

from datetime import date
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.errors import UsageError

app = Typer()


@app.command(
    epilog=options.example(
        "hfvol batch --tickers SIM --from 2024-10-07 --to 2024-10-14 --data data_samples"
    )
)
def batch(
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    day: options.OneDay = None,
    first: options.First = None,
    last: options.Last = None,
    jobs: Annotated[
        int | None, Option(min=1, help="Worker processes. Else one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Run on this Dask cluster, which shares the files."),
    ] = None,
    data: options.Data = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Run many tickers and days.

    A bad ticker-day is recorded in OUT/failures and the rest go on. A rerun does only what is left.
    With --set output.keep=daily no per-trade file is kept.
    """
    from hfvol.cli.terminal import fail_if_any, progress
    from hfvol.pipeline.batch import run_batch

    if jobs and scheduler:
        raise UsageError("--jobs is for this machine; a cluster has its own workers.")
    settings = options.settings_from(config, changes)
    names = options.tickers_from(tickers, tickers_file)
    days = options.days_from(day, first, last, settings)
    with progress(quiet) as show:
        result = run_batch(
            names, days, data, out, settings, show, jobs=jobs, scheduler=scheduler, force=force
        )
    simulated = f", {result.simulated:,} SIMULATED" if result.simulated else ""
    print(
        f"{result.computed:,} ticker-days computed, {result.up_to_date:,} up to date, "
        f"{len(result.failures):,} failed; {result.with_warnings:,} have warnings{simulated}.\n"
        f"Files in {out}. `hfvol panel` gathers them in one table."
    )
    fail_if_any(
        [f"{name} {own}: {cause}" for (name, own), cause in sorted(result.failures.items())]
    )


@app.command(epilog=options.example("hfvol panel --csv panel.csv"))
def panel(
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write it as CSV too.")] = None,
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    first: options.First = None,
    last: options.Last = None,
    out: options.Out = DEFAULT_OUT,
    quiet: options.Quiet = False,
) -> None:
    """Gather the days in OUT into panel.parquet.

    It has one row for each ticker and day: the headline, its standard error, the classical
    measures, diagnostics and warnings.
    """
    from hfvol.analysis.export import as_csv, save_result
    from hfvol.analysis.panel import build_panel
    from hfvol.cli.terminal import fail_if_any, progress, warn
    from hfvol.files import write_whole
    from hfvol.taq.calendar import parse_day

    names = options.tickers_from(tickers, tickers_file, required=False)
    span = (parse_day(first) if first else date.min, parse_day(last) if last else date.max)
    with progress(quiet) as show:
        show("reading the summaries")
        result = build_panel(out, names, *span)
    save_result(result.table, out / "panel.parquet", "panel")
    if csv:
        write_whole(csv, as_csv(result.table))
    print(
        f"Wrote {len(result.table):,} rows to {out / 'panel.parquet'}"
        + (f" and {csv}" if csv else "")
    )
    warn(result.warnings)
    fail_if_any(result.failures)
