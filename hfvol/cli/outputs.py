"""A file that the user names for a result may replace only an earlier result of the same kind."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from hfvol.errors import UsageError

_OTHER_FORMATS = {
    ".parquet", ".pq", ".arrow", ".feather", ".ipc", ".orc", ".avro", ".h5", ".hdf5", ".pkl",
    ".pickle", ".npy", ".npz", ".mat", ".dta", ".sav", ".sas7bdat", ".xpt", ".rds", ".rda",
    ".rdata", ".fst", ".xlsx", ".xls", ".xlsm", ".xlsb", ".ods", ".json", ".jsonl", ".ndjson",
    ".xml", ".html", ".tex", ".pdf", ".tsv", ".psv", ".db", ".sqlite", ".duckdb", ".gz", ".zip",
    ".zst", ".bz2", ".xz", ".7z",
}  # fmt: skip


def require_replaceable(
    output: Path,
    kind: str,
    is_of_kind: Callable[[list[str]], bool],
    inputs: Iterable[Path | str | None] = (),
) -> None:
    """`is_of_kind` judges an existing file by its column names, or the cells of its first line."""
    if not output.exists():
        return
    if any(
        path and Path(path).expanduser().exists() and output.samefile(Path(path).expanduser())
        for path in inputs
    ):
        raise UsageError(f"{output} is an input of this command. Name another file for the result.")
    if not output.is_file() or (output.stat().st_size and not is_of_kind(_headings(output))):
        raise UsageError(
            f"{output} is there already, and is not {kind}. Name another file, or remove that one."
        )


def require_csv(
    output: Path, kind: str, columns: Iterable[str], inputs: Iterable[Path | None] = ()
) -> None:
    require_ending(output, ".csv")
    require_replaceable(output, kind, set(columns).issubset, inputs)


def require_ending(output: Path, *written: str) -> None:
    """Refuse a name that promises another format than those `written`. Any other name gets CSV."""
    ending = output.suffix.lower()
    if ending in _OTHER_FORMATS and ending not in written:
        raise UsageError(
            f"{output} would hold CSV. Give it a name that ends in {' or '.join(written)}."
        )


def _headings(path: Path) -> list[str]:
    import polars as pl

    with path.open("rb") as file:
        first_line = file.readline(1 << 20)
        if first_line.startswith(b"PAR1"):
            file.seek(0)
            with suppress(pl.exceptions.PolarsError):
                return list(pl.read_parquet_schema(file))
    return first_line.decode(errors="replace").strip().split(",")
