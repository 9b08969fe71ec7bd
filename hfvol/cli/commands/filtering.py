"""`hfvol filter`."""

import math
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option, Typer

from hfvol.cli import options
from hfvol.cli.outputs import require_replaceable
from hfvol.errors import UsageError

if TYPE_CHECKING:
    from hfvol.filters.losses import Loss
    from hfvol.filters.weights import Weights

app = Typer()
_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86_400}


@app.command(
    "filter",
    epilog=options.example(
        "hfvol filter data_samples/simulated_series.csv --column y --loss median "
        "--weights exponential --half-life 3 --output result.csv"
    ),
)
def filter_(
    file: Annotated[Path, Argument(help="CSV, perhaps compressed, or Parquet.")],
    column: Annotated[
        str | None, Option(help="The column to filter: its heading, or its position from 1.")
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="A .csv or .parquet file. Else CSV on stdout.")
    ] = None,
    loss: Literal["median", "quantile", "huber", "squared", "bernoulli"] = "median",
    level: Annotated[float | None, Option(help="For quantile loss, such as 0.95.")] = None,
    threshold: Annotated[
        str | None, Option(help="For Huber loss: a number, or a column. Else the paper's rule.")
    ] = None,
    convention: Annotated[
        Literal["lower", "hazen"] | None, Option(help="For median and quantile loss.")
    ] = None,
    weights: Annotated[
        Literal["exponential", "uniform", "hyperbolic", "lags", "mixture"] | None,
        Option(help="Follows from the next four options. Several values make a mixture."),
    ] = None,
    half_life: Annotated[
        list[str] | None,
        Option(metavar="SPAN", help="Exponential: in rows, or with --time as in 90, 4m or 3d."),
    ] = None,
    window: Annotated[
        list[str] | None, Option(metavar="ROWS", help="Uniform: the rows in the window, or inf.")
    ] = None,
    offset: Annotated[
        list[float] | None, Option(metavar="A", help="Hyperbolic: a in 1/(lag + a).")
    ] = None,
    lags: Annotated[
        list[str] | None, Option(metavar="W0,W1,...", help="Your own weights, lag 0 first.")
    ] = None,
    share: Annotated[
        list[float] | None,
        Option(
            metavar="SHARE", help="A mixture's shares: half-lives, windows, offsets, then lags."
        ),
    ] = None,
    kind: Literal["filter", "predictor", "smoother"] = "filter",
    anchor: Annotated[float, Option(help="The weights' share; the rest is the reference's.")] = 1.0,
    reference: Annotated[
        Literal["past", "whole"] | None, Option(help="What the anchor pulls towards.")
    ] = None,
    time: Annotated[
        str | None, Option(metavar="COLUMN", help="A column of times, for clock-time decay.")
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column whose groups are filtered apart.")
    ] = None,
    method: Literal["auto", "exact", "stratified", "simulated"] = "auto",
    draws: Annotated[int | None, Option(help="Random lags per row, when simulating.")] = None,
    seed: int = 0,
    standard_error: Annotated[
        bool, Option("--standard-error", help="Add a column with the simulation error.")
    ] = False,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Run the general filter on any series.

    The result has the file's columns plus `estimate`. Missing values carry no weight. To add a
    second filter's column, give that result as FILE and as --output.
    """
    from hfvol.analysis.filter_file import filter_column
    from hfvol.cli.terminal import finish, say, warn
    from hfvol.tables.export import as_csv, save_table
    from hfvol.tables.series import SeriesFile

    if output and output.suffix.lower() not in (".csv", ".parquet"):
        raise UsageError(f"--output must end in .csv or .parquet, not {output.name!r}.")
    if output:
        require_replaceable(output, "a result of `hfvol filter`", lambda names: "estimate" in names)
    if column is None:
        listing = SeriesFile(file, [], options.settings_from(config, changes)).list_of_columns()
        raise UsageError(f"Choose a column with --column. {listing}")
    chosen_loss = _loss(loss, {"level": level, "threshold": threshold, "convention": convention})
    half_lives = [_half_life(text, by_clock=time is not None) for text in half_life or []]
    chosen_weights = _weights(weights, half_lives, window or [], offset or [], lags or [], share)
    needed = [column, time, *(by or []), chosen_loss]
    settings = options.settings_from(config, changes)
    source = SeriesFile(file, [name for name in needed if isinstance(name, str)], settings)
    has_unit = any(text[-1:].isalpha() for text in half_life or [])
    if time and has_unit and source.times(time).dtype.is_numeric():
        raise UsageError(f"{time} holds plain numbers, so give --half-life in their unit.")
    result = filter_column(
        source, column, chosen_loss, chosen_weights,
        time=time, by=by or [], standard_error=standard_error,
        kind=kind, anchor=anchor, reference=reference, method=method, draws=draws, seed=seed,
    )  # fmt: skip
    if output and output.exists() and output.samefile(file) and source.warnings():
        raise UsageError(f"{file} would lose rows: {source.warnings()[0]} Name another --output.")
    if output:
        frame = source.typed() if output.suffix.lower() == ".parquet" else source.frame
        save_table(frame.hstack(result.columns), output)
    else:
        sys.stdout.write(as_csv(source.frame.hstack(result.columns)))
    if not quiet:
        say(f"Filtered {len(source.frame):,} rows by the {result.method} method.")
    warn(result.warnings)
    finish(strict=strict)


def _loss(name: str, given: dict[str, Any]) -> "Loss | str | None":
    """The loss. For Huber's it may be the name of a column of thresholds, or None."""
    from hfvol.filters import Bernoulli, Huber, Median, Quantile, Squared

    make, required, optional = {
        "median": (Median, "", "convention"),
        "quantile": (Quantile, "level", "convention"),
        "huber": (Huber, "", "threshold"),
        "squared": (Squared, "", ""),
        "bernoulli": (Bernoulli, "", ""),
    }[name]
    given = {option: value for option, value in given.items() if value is not None}
    for option in given.keys() - {required, optional}:
        raise UsageError(f"--{option} does not go with --loss {name}.")
    if required and required not in given:
        raise UsageError(f"--loss {name} needs --{required}.")
    if name == "huber" and not given:
        return None
    if name == "huber":
        try:
            given["threshold"] = float(given["threshold"])
        except ValueError:
            return str(given["threshold"])
    return make(**given)


def _half_life(text: str, *, by_clock: bool) -> float:
    number, unit = re.split(r"(?=ms$|(?<!m)s$|[mhd]$|$)", text, maxsplit=1)
    try:
        if unit and not by_clock:
            raise ValueError
        return float(number) * _SECONDS[unit]
    except ValueError:
        raise UsageError(
            f"--half-life takes a number, or with --time a span, not {text!r}."
        ) from None


def _weights(
    name: str | None,
    half_lives: list[float],
    windows: list[str],
    offsets: list[float],
    lags: list[str],
    shares: list[float] | None,
) -> "Weights":
    from hfvol.filters import Exponential, Hyperbolic, Lags, Mixture, Uniform

    try:
        lengths = [math.inf if text.lower() == "inf" else int(text) for text in windows]
        tables = [[float(weight) for weight in text.split(",")] for text in lags]
    except ValueError:
        raise UsageError(
            "--window takes a whole number or inf, and --lags numbers with commas between them."
        ) from None
    models: list[Weights] = [*map(Exponential, half_lives), *map(Uniform, lengths)]
    models += [*map(Hyperbolic, offsets), *map(Lags, tables)]
    names = {type(model).__name__.lower() for model in models}
    if not models or (name not in (None, "mixture") and names != {name}):
        raise UsageError(
            "Give --half-life for exponential weights, --window for uniform ones, "
            "--offset for hyperbolic ones, or --lags for your own."
        )
    return Mixture(models, shares)
