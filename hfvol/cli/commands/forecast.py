"""`hfvol forecast`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.cli.outputs import require_ending, require_replaceable
from hfvol.errors import UsageError

if TYPE_CHECKING:
    from hfvol.analysis.forecasting.result import Forecast
    from hfvol.analysis.forecasting.series import DailySeries

app = Typer()


@app.command(
    epilog=options.example(
        "hfvol forecast data_samples/simulated_daily_variances.csv --column rv --units variance"
    )
)
def forecast(
    file: Annotated[
        Path | None, Argument(help="A table with a row for each day. Else the days in OUT.")
    ] = None,
    column: Annotated[
        str | None, Option(help="The file's column of variances: its heading, or its position.")
    ] = None,
    units: Annotated[
        Literal["variance", "percent-squared", "volatility"] | None,
        Option(help="Of that column: of log returns, of returns in %, or annualised %."),
    ] = None,
    time: Annotated[
        str | None, Option(metavar="COLUMN", help="The file's dates, if not obvious.")
    ] = None,
    quarticity: Annotated[str | None, Option(metavar="COLUMN", help="For harq.")] = None,
    negative: Annotated[
        str | None, Option(metavar="COLUMN", help="The negative semivariance, for shar.")
    ] = None,
    continuous: Annotated[
        str | None, Option(metavar="COLUMN", help="The variance without jumps, for har_cj.")
    ] = None,
    regressors: Annotated[
        list[str] | None,
        Option(
            "--regressor", metavar="COLUMN", help="One of your own, such as the VIX. It is lagged."
        ),
    ] = None,
    overnight: Annotated[
        bool, Option("--overnight", help="For tickers: forecast from close to close.")
    ] = False,
    overnight_column: Annotated[
        str | None, Option(metavar="COLUMN", help="The same for a file: its overnight log returns.")
    ] = None,
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    first: options.First = None,
    last: options.Last = None,
    data: Annotated[
        str | None,
        Option(metavar="PATH", help="Trades, from which days missing in OUT are computed."),
    ] = None,
    measure: Annotated[
        str, Option(help="For tickers: the headline, or one such as rv5.")
    ] = "variance",
    model: Literal[
        "average", "har", "log_har", "weighted_har", "harq", "shar", "hexp", "har_cj"
    ] = "average",
    horizon: Annotated[int, Option(min=1, help="The days to forecast the mean of.")] = 1,
    window: Annotated[int, Option(help="The most days in a regression; 0 for all.")] = 1000,
    level: Annotated[float, Option(help="Of the interval.")] = 0.9,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write the past forecasts, as .csv or .parquet.")
    ] = None,
    report: options.Report = False,
    as_json: options.AsJson = False,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Forecast the coming days' volatility.

    It takes the tickers and days in OUT, or a column of any table, and scores each model out of
    sample. The forecast is from open to close, unless it is given the overnight returns.
    """
    import polars as pl

    from hfvol.analysis.forecasting import files, stored_days
    from hfvol.api.forecast import forecast_each, save_forecast_report
    from hfvol.cli.terminal import finish, warn
    from hfvol.tables.export import save_table

    settings = options.settings_from(config, changes)
    named = {"variances": column, "quarticity": quarticity, "negative": negative}
    named |= {"continuous": continuous, "overnight": overnight_column}
    parts = {role: name for role, name in named.items() if name}
    if file and (first or last or data or measure != "variance"):
        raise UsageError("--from, --to, --data and --measure are for the days in OUT, not a file.")
    if file and overnight and not overnight_column:
        raise UsageError("Name the file's overnight log returns with --overnight-column.")
    if not file and (parts or units or time):
        raise UsageError("Give either a file and its --column, or --tickers.")
    if save:
        require_ending(save, ".csv", ".parquet")
        require_replaceable(
            save, "a table of forecasts", {"outcome", "forecast"}.issubset, [file, tickers_file]
        )
    how: dict[str, Any] = {"model": model, "horizon": horizon, "window": window, "level": level}
    wanted: files.FileColumns | stored_days.PanelColumns
    with options.command_job(data, out, settings, quiet) as job:
        if file:
            wanted = files.FileColumns(parts, regressors or [], time, units)
            names = [name for group in tickers or [] for name in group.split(",") if name.strip()]
            names += options.tickers_from(None, tickers_file, required=False)
            found, failures = files.from_file(file, wanted, names, settings)
        else:
            wanted = stored_days.PanelColumns(measure, model, regressors or [], overnight)
            choice = options.choice_from(tickers, tickers_file, None, first, last)
            found, failures = stored_days.from_out(job, choice, wanted)
        results, page = forecast_each(job, found, failures, how), None
        if report and results:
            source = {"file": file and str(file.resolve()), "from": first, "to": last}
            source |= {"input.select": " ".join(settings.input.select)}
            described = {name: value for name, value in (source | asdict(wanted)).items() if value}
            page = save_forecast_report(job, results, how | described)
    if as_json:
        print(json.dumps([_record(*pair) for pair in results], default=str))
    elif results:
        _show(results)
    if save and results:
        tables = (
            pl.DataFrame({"series": series.name, "day": series.days})
            .hstack(result.table)
            .with_columns(simulated=series.simulated, span=pl.lit(result.span))
            for series, result in results
        )
        save_table(pl.concat(tables, how="diagonal_relaxed"), save)
    if page and not as_json:
        print(f"\nReport in {page}")
    warn(job.account.warnings_but_failures)
    finish(failures, strict=strict)


def _record(series: "DailySeries", result: "Forecast") -> dict[str, Any]:
    names = ("model", "horizon", "variance", "volatility", "level", "interval")
    return {
        "series": series.name,
        "after": series.days[result.last_row],
        "simulated": series.simulated,
        **{name: getattr(result, name) for name in names},
        "coefficients": result.coefficients.to_dicts(),
        "scores": result.scores.to_dicts(),
        "warnings": result.warnings,
        "span": result.span,
        "overnight_share": result.overnight_share,
    }


def _show(results: list[tuple["DailySeries", "Forecast"]]) -> None:
    from hfvol.cli.screen import show_table
    from hfvol.report.wording import forecast_heading, forecast_table

    _, only = results[0]
    show_table(forecast_heading(results), forecast_table(results), "g")
    if len(results) == 1 and len(only.coefficients):
        show_table("\nCoefficients, with Newey-West standard errors", only.coefficients, ".4g")
    if len(results) == 1 and len(only.scores):
        show_table("\nOut of sample, as shares of HAR's losses", only.scores, ".3f")
