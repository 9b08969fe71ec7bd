"""Excel workbooks: the one sheet of data as text, and what its cells' formats say."""

import io
import re
import zipfile
from typing import Any

from hfvol.errors import HfvolError

_MOST_CELLS = 30_000_000  # in the rectangle around a sheet's values, which is read as a whole
_MOST_XML_BYTES = 1_000_000_000
_SAMPLE_BYTES = 1 << 18
_BUILT_IN_PERCENT = {b"9", b"10"}
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*[^/>])>")
_PLACE = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')


def sheet_as_csv(excel: Any, content: bytes, name: str) -> tuple[bytes, set[int]]:
    """The text, and the positions of the columns whose cells are shown in percent.

    As text, a sheet can have titles above its header like any other table. `excel` is fastexcel.
    """
    percent: set[int] = set()
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_XML_BYTES:
                raise HfvolError(
                    f"{name} unpacks to over {_MOST_XML_BYTES:,} bytes. Save its sheet as CSV."
                )
            for part in filter(re.compile(r"xl/worksheets/[^/]+\.xml$").match, archive.namelist()):
                _require_compact(archive, part, name)
                percent |= _percent_columns(archive, part)
    book = excel.read_excel(content)
    sheets = [
        book.load_sheet(title, header_row=None, dtypes="string") for title in book.sheet_names
    ]
    filled = [sheet for sheet in sheets if sheet.height > 1]
    if len(filled) > 1:
        raise HfvolError(f"{name} has {len(filled)} sheets of data. Save the right one alone.")
    text = "".join(sheet.to_polars().write_csv(include_header=False) for sheet in filled)
    return text.encode(), percent


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _require_compact(archive: zipfile.ZipFile, part: str, name: str) -> None:
    """One stray cell far away would have the reader set aside memory for all the cells between."""
    widest, lowest, rest = b"A", 1, b""
    with archive.open(part) as sheet:
        while block := sheet.read(1 << 24):
            text = rest + block
            if places := _PLACE.findall(text):
                columns = {letters for letters, _ in places} | {widest}
                widest = max(columns, key=_column_number)
                lowest = max(lowest, *(int(row) for row in {row for _, row in places}))
            rest = text[-200:]
    if _column_number(widest) * lowest > _MOST_CELLS:
        raise HfvolError(
            f"{name} has values as far out as column {widest.decode()} and row {lowest:,}, which "
            f"spans more than the limit of {_MOST_CELLS:,} cells. Delete any stray cells, or save "
            "the sheet as CSV."
        )


def _percent_columns(archive: zipfile.ZipFile, part: str) -> set[int]:
    """From the sheet's first rows. Positions count from its first column that has a value."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = archive.read("xl/styles.xml")
    percent_formats = _BUILT_IN_PERCENT | {
        _attribute(tag, b"numFmtId")
        for tag in re.findall(rb"<(?:\w+:)?numFmt\s([^>]*)>", styles)
        # A percent sign in quotes, or after a backslash, is a label and scales nothing.
        if b"%" in re.sub(rb"&quot;.*?&quot;|\\.", b"", _attribute(tag, b"formatCode"))
    }
    of_cells = re.findall(rb"<(?:\w+:)?xf\s([^>]*)>", styles.partition(b"cellXfs")[2])
    percent_styles = {
        str(number).encode()
        for number, tag in enumerate(of_cells)
        if _attribute(tag, b"numFmtId") in percent_formats
    }
    with archive.open(part) as sheet:
        cells = [
            (_column_number(_attribute(tag, b"r").rstrip(b"0123456789")), _attribute(tag, b"s"))
            for tag in _FILLED_CELL.findall(sheet.read(_SAMPLE_BYTES))
        ]
    first = min((column for column, _ in cells), default=0)
    return {column - first for column, style in cells if style in percent_styles}


def _attribute(tag: bytes, name: bytes) -> bytes:
    found = re.search(rb"(?:^|\s)" + name + rb'="([^"]*)"', tag)
    return found[1] if found else b""
