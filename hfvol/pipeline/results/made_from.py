"""What each result of many days is made from, and its marks when that changes.

OUT/.made_from has one list for each result that is up to date. A list's file name starts with its
first and last day, so a new day reads none of them. Marking a result removes its list.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import date
from pathlib import Path

import msgspec

from hfvol.pipeline.results.banners import mark_file
from hfvol.pipeline.storage.folders import WORKSPACE, names_in
from hfvol.pipeline.storage.locks import holding
from hfvol.pipeline.storage.provenance import fingerprint_of
from hfvol.runtime.files import write_whole
from hfvol.taq.tickers import identity, stored_spellings
from hfvol.version import FORMAT

_LISTS = ".made_from"
# Up to 0.4.0, a list of lines "TICKER DAY" lay beside each result.
_EARLIER_LISTS = (
    ".*", "reports/*/", "forecasts/*/", "covariance/*/*/", "covariance/*/.*", "prices/.*",
    "events/.*", "events/*/",
)  # fmt: skip


class MadeFrom(msgspec.Struct, frozen=True):
    first: date
    last: date
    stages: list[str]
    # By identity, the digest of each day that was asked for, which is empty if it had no data. A
    # ticker with None stands for whatever is stored of it from `first` to `last`.
    digests: dict[str, dict[date, str] | None]
    provenance: str  # a fingerprint of all else that the result shows
    files: list[str] = []  # tables, pages and reports' folders, as paths within OUT
    format: int = FORMAT
    # As `digests`, for the days of such a ticker that were missing, failed or computed apart.
    not_stored: dict[str, dict[date, str]] = {}


@contextmanager
def saving(
    out: Path, name: str, made_from: MadeFrom, inputs_changed: Callable[[], bool]
) -> Iterator[None]:
    """Put the files of the result `name` in place within this block.

    Files that an earlier result of this name left are marked, unless its inputs were the same. So
    are the new files, if another process has changed their inputs since they were read.
    """
    inputs = msgspec.json.encode(msgspec.structs.replace(made_from, files=[]))
    code = fingerprint_of(name)
    path = out / _LISTS / f"{made_from.first}_{made_from.last}_{code}_{fingerprint_of(inputs)}"
    with _locked(out):
        earlier = [out / _LISTS / other for other in _names(out) if code in other]
        files = set(made_from.files)
        for other in earlier:
            if other == path:
                files.update(_files_in(other))
                continue
            for file in _files_in(other):
                if not (file in files and file.endswith(".parquet")):  # that is replaced whole
                    mark_file(out / file, "has been replaced by a later one")
        listed = msgspec.structs.replace(made_from, files=sorted(files))
        write_whole(path, msgspec.json.encode(listed))
        yield
        for other in set(earlier) - {path}:
            other.unlink(missing_ok=True)
        if inputs_changed():
            _mark(out, path, "is out of date: a day changed while it was being made")


def mark_for_stages(out: Path, ticker: str, day: date, stages: Collection[str]) -> None:
    """Mark the results that were made from any of these stages of the day."""

    def is_stale(made_from: MadeFrom) -> bool:
        digests = made_from.digests[identity(ticker)]
        return (digests is None or day in digests) and not set(stages).isdisjoint(made_from.stages)

    _mark_where(out, ticker, day, is_stale)
    _mark_earlier_results(out, ticker, day, stages)


def mark_for_digest(out: Path, ticker: str, day: date, digest: str, *, is_new: bool) -> None:
    """Mark the results that were made from other trades of the day, or without the day.

    `is_new` says that the day's stored results are new, or about to be.
    """

    def is_stale(made_from: MadeFrom) -> bool:
        digests = made_from.digests[identity(ticker)]
        read = made_from.not_stored.get(identity(ticker), {}) if digests is None else digests
        return read.get(day, digest) != digest or (is_new and digests is None)

    _mark_where(out, ticker, day, is_stale)


def _mark_where(out: Path, ticker: str, day: date, is_stale: Callable[[MadeFrom], bool]) -> None:
    written = str(day)
    for name in _names(out):
        if name[:10] <= written <= name[11:21]:
            made_from = _read(out / _LISTS / name)
            if made_from and identity(ticker) in made_from.digests and is_stale(made_from):
                with _locked(out):
                    _mark(out, out / _LISTS / name, f"is out of date for {ticker} on {day}")


def _mark(out: Path, path: Path, verdict: str) -> None:
    for file in _files_in(path):
        mark_file(out / file, verdict)
    path.unlink(missing_ok=True)


def _locked(out: Path) -> AbstractContextManager[None]:
    """A day's lock may be held when this one is taken, but not the other way round."""
    return holding(out / WORKSPACE / "locks" / "results.lock", on_wait=lambda: None)


def _names(out: Path) -> list[str]:
    return [name for name in names_in(out / _LISTS) if name[0] != "."]


def _read(path: Path) -> MadeFrom | None:
    with suppress(
        FileNotFoundError, msgspec.DecodeError
    ):  # another process may just have marked it
        return msgspec.json.decode(path.read_bytes(), type=MadeFrom)
    return None


def _files_in(path: Path) -> list[str]:
    made_from = _read(path)
    return made_from.files if made_from else []


def _mark_earlier_results(out: Path, ticker: str, day: date, stages: Collection[str]) -> None:
    for listing in (found for place in _EARLIER_LISTS for found in out.glob(f"{place}.days")):
        with suppress(FileNotFoundError):
            lines = listing.read_text("utf-8", errors="replace").splitlines() or [""]
            takes_them = not lines[0].startswith("stages: ") or set(stages) & set(lines[0].split())
            if takes_them and any(f"{name} {day}" in lines for name in stored_spellings(ticker)):
                result = listing.parent / listing.name.removesuffix(".days")[1:]
                for file in (result, *result.glob("*.parquet")):
                    mark_file(file, f"is out of date for {ticker} on {day}")
                listing.unlink()
