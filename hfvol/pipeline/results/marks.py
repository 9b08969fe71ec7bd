"""Mark a day's summary, and every result made from the day, before its stages are replaced.

Nothing is deleted, since it may not be possible to make it again. A result that draws on many days
has a hidden list of them beside it, which `record_days` writes.
"""

import html
import shutil
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date
from pathlib import Path

from hfvol.pipeline.results.summary import Summary, write_summary
from hfvol.remarks import Remark
from hfvol.runtime.files import write_whole
from hfvol.tables.export import mark_result

_DAYS = ".days"  # the list in a report's folder; that of a file NAME is .NAME.days
_LISTS = (".*", "reports/*/", "forecasts/*/", "covariance/*/*/", "covariance/*/.*", "prices/.*")
_STAGES = "stages: "  # starts a list's first line if the result takes only some stages
_BANNER = '<p id="out-of-date" style="background: #D55E00; color: white; padding: 1rem">{}</p>'


def record_days(
    result: Path, days: Iterable[tuple[str, date]], stages: Collection[str] = ()
) -> None:
    """Say which ticker-days a Parquet file or a report's folder in OUT is made from.

    With `stages`, it goes out of date only when one of those changes.
    """
    is_file = result.suffix == ".parquet"
    lines = [_STAGES + " ".join(stages)] if stages else []
    lines += (f"{ticker} {day}" for ticker, day in days)
    path = result.with_name(f".{result.name}{_DAYS}") if is_file else result / _DAYS
    write_whole(path, "\n".join(lines) + "\n")


def mark_out_of_date(folder: Path, summary: Summary, stages: Collection[str], cause: str) -> None:
    """`stages` are those of the day in `folder` whose results change."""
    about = summary.about
    for place in _LISTS:
        for listing in folder.parents[1].glob(place + _DAYS):
            if _is_made_from(listing, f"{about.ticker} {about.day}", stages):
                _mark_listed(listing, f"is out of date for {about.ticker} on {about.day}")
    if about.out_of_date:
        return
    _mark_report(folder, f"This report is out of date: {cause}. Make it again.")
    cure = f"Run `hfvol run --day {about.day} --ticker {about.ticker}` again."
    warning = Remark("out_of_date", f"These results are out of date: {cause}. {cure}")
    marked = summary.with_remarks([warning, *summary.stored_remarks])
    write_summary(folder / "summary.json", marked.record | {"out_of_date": True})


def _is_made_from(listing: Path, ticker_day: str, stages: Collection[str]) -> bool:
    try:
        lines = listing.read_text("utf-8").splitlines()
    except FileNotFoundError:  # another day's process has just marked that result
        return False
    if lines and lines[0].startswith(_STAGES) and not set(stages) & set(lines[0].split()):
        return False
    return ticker_day in lines


def _mark_listed(listing: Path, verdict: str) -> None:
    if listing.name == _DAYS:
        _mark_report(listing.parent, f"This report {verdict}. Make it again.")
        tables = list(listing.parent.glob("*.parquet"))
    else:
        tables = [listing.with_name(listing.name[1:].removesuffix(_DAYS))]
    for path in tables:
        mark_result(path, f"This table {verdict}. Make it again.")
    listing.unlink(missing_ok=True)  # once is enough, and a panel's list is long


def _mark_report(folder: Path, message: str) -> None:
    with suppress(FileNotFoundError):
        page = (folder / "report.html").read_text("utf-8")
        if 'id="out-of-date"' not in page:
            banner = _BANNER.format(html.escape(message))
            write_whole(folder / "report.html", page.replace("<body>", f"<body>\n{banner}", 1))
    for name in ("diagnostics", "figures", "tables"):
        if (folder / name).is_dir():
            shutil.rmtree(folder / f"{name}_out_of_date", ignore_errors=True)
            with suppress(FileNotFoundError):  # another day's process has just moved it
                (folder / name).rename(folder / f"{name}_out_of_date")
