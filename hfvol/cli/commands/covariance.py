"""`hfvol covariance`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.cli.outputs import require_csv

if TYPE_CHECKING:
    from hfvol.analysis.covariance_result import Covariance

app = Typer()
_LARGEST_SHOWN = 10


@app.command(
    epilog=options.example(
        "hfvol covariance --tickers ALPACA,LSEG --day 2024-10-16 --data data_samples/vendors"
    )
)
def covariance(
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    day: options.OneDay = None,
    first: options.First = None,
    last: options.Last = None,
    market: Annotated[
        str | None, Option(metavar="TICKER", help="Also give each ticker's beta on this one.")
    ] = None,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write the pairs as CSV, and betas beside it.")
    ] = None,
    report: options.Report = False,
    as_json: options.AsJson = False,
    data: options.Data = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Estimate a covariance matrix, and betas.

    It takes all that the data has unless told otherwise, and computes the days that are missing.
    Several days give each day's matrix and their sum, under OUT/covariance.
    A ticker that cannot be run is named and left out.
    """
    from hfvol.analysis.covariances import pairs_table
    from hfvol.api.covariance import save_covariance
    from hfvol.cli.terminal import finish, warn
    from hfvol.pipeline.running.account import as_records
    from hfvol.report.wording import covariance_heading
    from hfvol.tables.export import save_table

    settings = options.settings_from(config, changes)
    choice = options.choice_from(tickers, tickers_file, day, first, last)
    betas_csv = csv and csv.with_stem(f"{csv.stem}_betas")
    if csv and betas_csv:
        require_csv(csv, "a covariance matrix", ("other", "covariance"), [tickers_file])
        require_csv(betas_csv, "a table of betas", ("beta_se",), [tickers_file])
    with options.command_job(data, out, settings, quiet) as job:
        result, files = save_covariance(job, choice, market, report=report)
    written = [path for path in files if not path.stem.endswith("_betas")]
    if csv:
        save_table(pairs_table(result), csv)
        written.append(csv)
    if betas_csv and market:
        save_table(result.betas.with_columns(simulated=result.simulated), betas_csv)
        written.append(betas_csv)
    if as_json:
        record: dict[str, Any] = {
            "tickers": result.tickers,
            "matrix": result.matrix.tolist(),
            "betas": result.betas.to_dicts(),
        }
        record |= {"simulated": result.simulated, "warnings": result.warnings}
        pairs = result.table["pair_correlation"].reshape(result.matrix.shape).to_list()
        record |= {"market": result.market, "pair_correlation": pairs}
        record |= {"days": list(map(str, result.dates)), "left_out": as_records(result.left_out)}
        print(json.dumps(record))
    else:
        _show(result, covariance_heading(result))
        print(f"\nWrote {', '.join(map(str, written))}")
    warn(result.warnings)
    finish(strict=strict)


def _show(result: "Covariance", title: str) -> None:
    import numpy as np

    from hfvol.cli.terminal import plain_table, results

    console, count = results(), len(result.tickers)
    beta_heading = f"beta on {result.market}"
    console.print(f"{title}\n", style="bold")
    if count <= _LARGEST_SHOWN:
        columns = [
            ("", result.tickers),
            ("volatility", [f"{value:.1f}" for value in result.volatilities]),
        ]
        if result.market:
            betas = [
                "-" if beta is None else f"{beta:.2f} ± {error:.2f}"
                for _, beta, error in result.betas.rows()
            ]
            columns.append((beta_heading, betas))
        for name, correlations in zip(result.tickers, result.correlation, strict=True):
            columns.append((name, [f"{value:.2f}" for value in correlations]))
        headings, cells = zip(*columns, strict=True)
        console.print("Annualised volatility in %, and correlations")
        console.print(plain_table(headings, zip(*cells, strict=True)))
        return
    spreads = {
        "volatility (%)": result.volatilities,
        "correlation": result.correlation[np.triu_indices(count, 1)],
    }
    if result.betas["beta"].count():
        spreads[beta_heading] = result.betas["beta"].drop_nulls().to_numpy()
    rows = []
    for name, values in spreads.items():
        figures = (values.mean(), *np.quantile(values, (0, 0.05, 0.5, 0.95, 1)))
        rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    console.print(plain_table(["", "mean", "lowest", "5%", "median", "95%", "highest"], rows))
