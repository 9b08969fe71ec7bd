"""How a table, a page or a report shows that it is out of date.

Nothing is deleted, since it may not be possible to make it again.
"""

import html
import shutil
from contextlib import suppress
from pathlib import Path

from hfvol.runtime.files import write_whole
from hfvol.tables.export import mark_result

_BANNER = (
    '<p id="out-of-date" style="background: #D55E00; color: white; padding: 1rem 7rem 1rem 1rem; '
    'position: sticky; top: 0; z-index: 2000">{}</p>'
)


def mark_file(path: Path, verdict: str) -> None:
    """`path` is a table, a page or a report's folder. `verdict` completes "This table ..."."""
    if path.suffix == ".parquet":
        mark_result(path, f"This table {verdict}. Make it again.")
    elif path.suffix == ".html":
        _mark_page(path, verdict)
    else:
        _mark_page(path / "report.html", verdict)
        _move_exports(path)


def _mark_page(path: Path, verdict: str) -> None:
    with suppress(FileNotFoundError):
        page = path.read_bytes()
        if b'id="out-of-date"' not in page:
            banner = _BANNER.format(html.escape(f"This report {verdict}. Make it again.")).encode()
            write_whole(path, page.replace(b"<body>", b"<body>\n" + banner, 1))


def _move_exports(folder: Path) -> None:
    for name in ("diagnostics", "figures", "tables"):
        if (folder / name).is_dir():
            shutil.rmtree(folder / f"{name}_out_of_date", ignore_errors=True)
            with suppress(FileNotFoundError):  # another day's process has just moved it
                (folder / name).rename(folder / f"{name}_out_of_date")
