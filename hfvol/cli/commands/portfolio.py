"""`hfvol portfolio`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.cli.outputs import require_csv
from hfvol.errors import UsageError

app = Typer()
_MOST_SHOWN = 20


@app.command(epilog=options.example("hfvol portfolio --equal --tickers SIM --data data_samples"))
def portfolio(
    file: Annotated[
        Path | None, Argument(metavar="FILE", help="A table with `ticker` and `weight`.")
    ] = None,
    equal: Annotated[bool, Option("--equal", help="In place of FILE: equal weights.")] = False,
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    day: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The last day to use.")] = None,
    horizon: Annotated[int, Option(min=1, help="The days to forecast the mean of.")] = 1,
    overnight: Annotated[bool, Option("--overnight", help="From close to close.")] = False,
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
    """Forecast a portfolio's risk, and each holding's share of it.

    Weights may be negative, and may be amounts of money. Without any it gives those of least
    variance. The days in OUT count too, so --data needs only the new ones.
    """
    if file and equal:
        raise UsageError("Give either a file of weights, or --equal.")

    from hfvol.api.portfolio import save_portfolio
    from hfvol.cli.screen import show_table
    from hfvol.cli.terminal import finish, warn
    from hfvol.report.wording import holdings_table, portfolio_facts
    from hfvol.tables.export import save_table

    settings = options.settings_from(config, changes)
    names = list(options.choice_from(tickers, tickers_file, day, None, None).tickers)
    if csv:
        require_csv(csv, "a table of holdings", ("risk_share",), [file, tickers_file])
    with options.command_job(data, out, settings, quiet) as job:
        weights = "equal" if equal else file
        result, files = save_portfolio(job, weights, names, day, horizon, overnight, report=report)
    if csv:
        save_table(result.table.with_columns(simulated=result.simulated), csv)
    if as_json:
        keys = ("tickers", "day", "horizon", "span", "variance", "volatility", "interval")
        record = {key: getattr(result, key) for key in keys} | job.account.record()
        record |= {"table": result.table.to_dicts(), "matrix": result.matrix.tolist()}
        print(json.dumps(record, default=str))
    else:
        facts = (f"{label:<12}{text}" for label, text in portfolio_facts(result).items())
        print(result.title, "", *facts, sep="\n")
        title = "The holdings" if file or equal else "The holdings of least variance"
        title += f": the {_MOST_SHOWN} largest shares" * (len(result.tickers) > _MOST_SHOWN)
        show_table(f"\n{title}", holdings_table(result).head(_MOST_SHOWN), ",.3f")
        print(f"\nWrote {', '.join(map(str, [files[0], *files[3:], *filter(None, [csv])]))}")
    warn(result.warnings)
    finish(strict=strict)
