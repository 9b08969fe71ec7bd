"""Commands for many tickers and days."""

import json
from typing import Annotated

from typer import Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.cli.outputs import require_csv
from hfvol.errors import UsageError
from hfvol.pipeline.stages import choose_stages

app = Typer()


@app.command(epilog=options.example("hfvol batch --tickers SIM --data data_samples"))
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
    quotes: options.Quotes = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    force: options.Force = False,
    only: options.Only = None,
    as_json: options.AsJson = False,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Run many tickers and days.

    It takes all that the data has unless told otherwise. A bad ticker-day is recorded in
    OUT/failures and the rest go on. A rerun does only what is left.
    With --set output.keep=daily no per-trade file is kept.
    """
    from hfvol.cli.terminal import finish, note, warn
    from hfvol.pipeline.running.batch import run_batch

    if jobs and scheduler:
        raise UsageError("--jobs is for this machine; a cluster has its own workers.")
    settings = options.settings_from(config, changes, quotes)
    choice = options.choice_from(tickers, tickers_file, day, first, last)
    stages = choose_stages(only or None, settings, {"quotes": quotes})
    with options.command_job(data, out, settings, quiet, replaces=True) as job:
        run_batch(job, choice, stages, jobs=jobs, scheduler=scheduler, force=force)
    account, counts = job.account, job.account.counts()
    errors = (account.damaged if account.missing else []) + account.unused_inputs
    if as_json:
        print(json.dumps({"counts": counts, **account.record(), "errors": errors}))
    else:
        simulated = ", {simulated:,} SIMULATED" if counts["simulated"] else ""
        without_data = ", {missing:,} without data" if counts["missing"] else ""
        line = "{computed:,} ticker-days computed, {up_to_date:,} up to date, {failed:,} failed"
        print(f"{line}{without_data}; {{warned:,}} have warnings{simulated}.".format(**counts))
        print(f"Files in {out}. `hfvol panel --report` gathers them in one table and one page.")
    note(f"{text} ({count:,} ticker-days)" for text, count in account.new_notes.most_common())
    warn(account.day_warnings(with_failures=False))
    warn(
        f"{name} has no data on {missing[0]}."
        if len(missing) == 1
        else f"{name} has no data on {len(missing):,} days from {missing[0]} to {missing[-1]}."
        for name, missing in account.missing.items()
    )
    failures = [f"{name} {failed_day}: {cause}" for name, failed_day, cause in account.failures]
    finish(errors + failures, strict=strict)


@app.command(epilog=options.example("hfvol panel --csv panel.csv --report"))
def panel(
    csv: options.Csv = None,
    report: Annotated[
        bool, Option("--report", help="Also write panel.html, a page of the whole market.")
    ] = False,
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    day: options.OneDay = None,
    first: options.First = None,
    last: options.Last = None,
    as_json: options.AsJson = False,
    data: Annotated[
        str | None, Option(metavar="PATH", help="Trades to run first, and to take the rows of.")
    ] = None,
    quotes: options.Quotes = None,
    only: options.Only = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Gather the days in OUT into one table, and give an overview.

    panel.parquet has one row for each ticker and day: the headline, its standard error, the
    classical measures, diagnostics and warnings. No stage is run, unless --data is given.
    """
    from hfvol.analysis.market.overview import account_for_gaps, failed_days
    from hfvol.api.panel import gather, save_panel
    from hfvol.cli.screen import show_panel
    from hfvol.cli.terminal import finish, label, note, warn
    from hfvol.tables.export import save_table

    if csv:
        require_csv(csv, "a panel", ("ticker", "day", "volatility_se"), [tickers_file])
    if data is None and (quotes or only):
        raise UsageError("--quotes and --only are for the days that are run from --data.")
    settings = options.settings_from(config, changes, quotes)
    choice = options.choice_from(tickers, tickers_file, day, first, last)
    stages = None if data is None else choose_stages(only or None, settings, {"quotes": quotes})
    with options.command_job(data, out, settings, quiet, replaces=True) as job:
        job.progress("reading the summaries")
        result, account = gather(job, choice, stages), job.account
        failures = [f"{name} {when}: {cause}" for name, when, cause in account.failures]
        failed = failed_days(job.store, choice.tickers, *choice.span)
        is_whole = data is None and not choice.names_anything
        path, *pages = save_panel(job, result, failed, is_whole=is_whole, report=report)
    if csv:
        save_table(result.table, csv)
    if as_json or strict:
        account_for_gaps(account, result, choice, failed)
    if as_json:
        of_days = account.counts()
        counts = {name: of_days[name] for name in ("failed", "missing", "warned")}
        counts |= {name: int(result.table[name].sum()) for name in ("simulated", "out_of_date")}
        record = {"file": str(path), "counts": {"rows": len(result.table)} | counts}
        print(json.dumps(record | account.record() | {"errors": result.failures}))
    else:
        show_panel(result.table, len(failed), out)
        print(f"\nWrote {len(result.table):,} rows to {path}" + (f" and {csv}" if csv else ""))
        print(*(f"Report in {page}\n" for page in pages), end="")
    note(f"{text} ({count:,} ticker-days)" for text, count in account.new_notes.most_common())
    label(result.label)
    warn(account.warnings)
    finish(result.failures + account.unused_inputs + failures, strict=strict)
