"""The series to forecast in a file: one, or one for each name in a long table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.analysis.forecasting.series import DailySeries
from hfvol.errors import HfvolError, UsageError
from hfvol.settings import Settings
from hfvol.tables.files.table import simplified
from hfvol.tables.series import SeriesFile
from hfvol.tables.values.cells import as_text
from hfvol.taq.tickers import identity, spelling

_IN_PERCENT = ("variances", "negative", "continuous")  # those that --units is about


@dataclass(frozen=True)
class FileColumns:
    """What to take from a file."""

    parts: dict[str, str]  # by argument of `forecast`, such as "variances" or "overnight"
    regressors: Sequence[str]
    time: str | None
    units: str | None


def from_file(
    path: Path, wanted: FileColumns, names: Sequence[str], settings: Settings
) -> tuple[list[DailySeries], list[str]]:
    """A series for each name in the file, or for those in `names`; and what failed."""
    columns = [*wanted.parts.values(), *wanted.regressors]
    file = SeriesFile(path, [*columns, *([wanted.time] if wanted.time else [])], settings)
    if "variances" not in wanted.parts:
        raise UsageError(f"Choose a column with --column. {file.list_of_columns()}")
    time = wanted.time or file.date_column(columns)
    days = file.days(time) if time else pl.int_range(1, len(file.frame) + 1, eager=True)
    values = {role: file.numbers(column) for role, column in wanted.parts.items()}
    for role in _IN_PERCENT:
        # 15% is read as 0.15, but these units count in percent.
        if role in values and wanted.units != "variance" and file.is_percent(wanted.parts[role]):
            values[role] *= 100
    regressors = {file.heading(column): file.numbers(column) for column in wanted.regressors}
    warnings = _file_warnings(file, wanted, has_dates=bool(time))
    labels = [name for name in file.frame.columns if simplified(name) == "simulated"]
    simulated = as_text(file.frame[labels[0]]).str.contains(r"(?i)^(1|true)") if labels else None

    groups, failures = _rows_by_name(file, days, [*columns, time or ""], names)
    found = []
    for name, rows in groups.items():
        ordered = rows.gather(days.gather(rows).arg_sort())
        own_days = days.gather(ordered).alias("day")
        if own_days.is_duplicated().any():
            line = file.line_of(ordered[own_days.is_duplicated().arg_true()[1]])
            failures.append(
                f"{line}: that day is there twice. A series needs one row a day; input.select can "
                "pick the rows."
            )
            continue

        def taken(
            column: pl.Series, rows: pl.Series = ordered, own_days: pl.Series = own_days
        ) -> Any:
            values = column.gather(rows).alias("value")
            return pl.DataFrame([own_days, values]) if own_days.dtype == pl.Date else values

        arguments: dict[str, Any] = {role: taken(column) for role, column in values.items()}
        arguments["regressors"] = {heading: taken(column) for heading, column in regressors.items()}
        arguments |= {"units": wanted.units, "days_per_year": settings.market.days_per_year}
        is_simulated = simulated is not None and simulated.gather(rows).any()
        label = name or file.heading(wanted.parts["variances"])
        found.append(DailySeries(label, own_days, arguments, bool(is_simulated), warnings))
    return found, failures


def _file_warnings(file: SeriesFile, wanted: FileColumns, *, has_dates: bool) -> list[str]:
    warnings = file.warnings()
    if not has_dates:
        warnings.append(
            "The file has no column of dates, so its first row is taken for the oldest."
        )
    if not wanted.units:
        warnings.append(
            f"{file.heading(wanted.parts['variances'])} is taken for a variance in units of its "
            "own. For an annualised figure, give --units variance, percent-squared or volatility."
        )
    return warnings


def _rows_by_name(
    file: SeriesFile, days: pl.Series, used: list[str], names: Sequence[str]
) -> tuple[dict[str, pl.Series], list[str]]:
    """One series has the empty name. Also says which of `names` the file lacks."""

    def key(name: str) -> str:
        return identity(spelling(name) or name.strip().upper())

    column, keys = file.name_column(days, used), {key(name): name for name in names}
    if column is None and keys:  # with one name, no date repeats
        holding = (cells for cells in file.frame if key(str(cells[0])) in keys)
        column = next((cells.name for cells in holding), None)
        if column is None:
            raise HfvolError(f"No column names {', '.join(names)}. {file.list_of_columns()}")
    if column is None:
        return {"": pl.int_range(len(days), eager=True)}, []
    rows = as_text(file.frame[column]).fill_null("").to_frame("name").with_row_index()
    groups = {name: part["index"] for (name,), part in rows.group_by("name", maintain_order=True)}
    held = set(map(key, groups))
    absent = [name for wanted, name in keys.items() if wanted not in held]
    failures = [f"{name}: the file has only {', '.join(groups)[:300]}." for name in absent]
    return {name: part for name, part in groups.items() if not keys or key(name) in keys}, failures
