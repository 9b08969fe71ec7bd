"""Trade rows from text that is still being written: a pipe, or a file that grows."""

import codecs
import io
import os
import queue
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from hfvol.errors import HfvolError
from hfvol.settings import Settings
from hfvol.tables.files.formats import growing_table
from hfvol.tables.files.streams import MAX_LINE_BYTES, wide_encoding
from hfvol.tables.files.table import Chunk, Table
from hfvol.tables.values.dates import day_in_name
from hfvol.taq.reading.trade_reader import TradeReader

_READ_BYTES = 1 << 21
_POLL_SECONDS = 0.1
_TAIL_BYTES = 256
_BYTES_TO_TELL = 16  # the encoding
_LINES_TO_SETTLE = 2000
_LINES_TO_FIND_HEADER = 100
_PACKED = (b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"BZh", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"ARROW1")


def piped(descriptor: int) -> Iterator[bytes]:
    """What has arrived, until the end of the input. Empty after each wait in vain."""
    arrivals: queue.Queue[bytes] = queue.Queue(256)

    def listen() -> None:
        try:
            while data := os.read(descriptor, 1 << 16):
                arrivals.put(data)
        finally:
            arrivals.put(b"")

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            pieces = [arrivals.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            yield b""
            continue
        pieces += [arrivals.get() for _ in range(arrivals.qsize())]
        yield b"".join(pieces)
        if not pieces[-1]:
            return


def followed(path: Path, *, follow: bool) -> Iterator[bytes | None]:
    """The file from its start, and then what is added. Empty after each wait in vain.

    None says that the file was replaced or rewritten, and is read from its start again.
    """
    try:
        while True:
            with path.open("rb", buffering=0) as file:
                tail = b""
                while _still_ends_with(file, tail):
                    is_replaced = _is_replaced(path, file)  # before its last lines are read
                    data = file.read(_READ_BYTES)
                    if not (data or follow):
                        return
                    if not data and is_replaced:
                        break
                    if not data:
                        time.sleep(_POLL_SECONDS)
                    tail = (tail + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]
                    yield data
            yield None
    except OSError as error:
        raise HfvolError(f"Cannot read {path}: {error.strerror}.") from None


def _still_ends_with(file: io.FileIO, tail: bytes) -> bool:
    """Whether the bytes that were read last are still there."""
    if not file.seekable():
        return True
    file.seek(-len(tail), io.SEEK_CUR)
    return file.read(len(tail)) == tail


def _is_replaced(path: Path, file: io.FileIO) -> bool:
    try:
        return not os.path.samestat(path.stat(), os.fstat(file.fileno()))
    except FileNotFoundError:  # it was moved away, and the new one is not there yet
        return False


class Feed:
    """Turns pieces of text into rows as `TradeReader` gives them. A bad line is only counted."""

    def __init__(self, name: str, settings: Settings, day: date) -> None:
        """`day` is for times that have no date."""
        self._name, self._settings, self._day = name, settings, day
        self.counts: Counter[str] = Counter()
        self.first_problem = ""
        self._reader: TradeReader | None = None
        self._decoder: codecs.IncrementalDecoder | None = None
        self._start_bytes = self._unfinished = self._sample = b""
        self._is_restarted, self._rows_in_head = False, 1
        self._head = b""  # up to the first row, which tells how to read every later line

    def rows(self, data: bytes) -> list[pl.DataFrame]:
        lines, end, self._unfinished = (self._unfinished + self._plain(data)).rpartition(b"\n")
        if len(self._unfinished) > MAX_LINE_BYTES:
            self._unreadable(1, "a line has no end")
            self._unfinished = b""
        lines += end
        if lines and self._is_restarted:
            header, self._is_restarted = b"".join(_each_line(self._head)[:-1]), False
            if lines.startswith(header):
                lines = lines.removeprefix(header)
            elif self._has_header(lines):  # the new file has other columns, or another order
                self._reader, self._sample = None, b""
        if not lines or self._reader is None:
            return self._start(lines) if lines else []
        if self._sample.count(b"\n") < _LINES_TO_SETTLE:  # a few rows may not show their kind
            self._sample += lines
            with suppress(HfvolError):
                self._reader = self._settled(self._sample)[0]
        return self._parse(self._reader, lines)

    def restart(self) -> list[pl.DataFrame]:
        """The text starts again, with or without its header."""
        frames = self.finish()
        self._start_bytes, self._unfinished, self._decoder = b"", b"", None
        self._is_restarted = True
        return frames

    def finish(self) -> list[pl.DataFrame]:
        """A last line without its end may be cut anywhere, even in a price, so it is not used."""
        if self._unfinished.strip():
            self._unreadable(1, "the last line has no end, and may be half written")
        return self._start(b"", is_all=True) if self._reader is None and self._sample else []

    def _has_header(self, lines: bytes) -> bool:
        try:
            return TradeReader.is_header(self._table(lines).columns, self._settings.columns)
        except HfvolError:
            return False

    def _plain(self, data: bytes) -> bytes:
        """Any line end becomes a line feed, and UTF-16 becomes UTF-8."""
        if len(self._start_bytes) < _BYTES_TO_TELL:
            data = self._start_bytes = self._start_bytes + data
            if len(data) < _BYTES_TO_TELL:
                return b""
            self._start_bytes = data[:_BYTES_TO_TELL]
            if data.startswith(_PACKED):
                raise HfvolError(
                    f"{self._name} is not plain text. Play it with --replay --data FILE."
                )
            if encoding := wide_encoding(data):
                self._decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        data = self._decoder.decode(data).encode() if self._decoder else data
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def _start(self, lines: bytes, *, is_all: bool = False) -> list[pl.DataFrame]:
        self._sample += lines
        try:
            reader, chunk = self._settled(self._sample)
        except HfvolError:
            if is_all or self._sample.count(b"\n") > _LINES_TO_FIND_HEADER:
                raise
            return []
        self._reader, lines_so_far = reader, _each_line(self._sample)
        self._head = b"".join(lines_so_far[: chunk.lines[0]])
        if reader.table.is_sparse:  # a line of JSON may hold several rows, or none
            self._rows_in_head = sum(len(load().cells) for load in self._table(self._head).chunks)
        for line, what in chunk.malformed:
            self._unreadable(line < chunk.lines[0], what)
        return self._parse(reader, b"".join(lines_so_far[chunk.lines[0] - 1 :]))

    def _settled(self, sample: bytes) -> tuple[TradeReader, Chunk]:
        """From the first lines, or from fewer where one of them is damaged."""
        lines = _each_line(sample)[: 10 * _LINES_TO_SETTLE]
        try:
            return self._reader_for(b"".join(lines))
        except HfvolError:
            if len(lines) > 1:
                with suppress(HfvolError):
                    return self._settled(b"".join(lines[: len(lines) // 2]))
            raise

    def _reader_for(self, sample: bytes) -> tuple[TradeReader, Chunk]:
        table = self._table(sample)
        reader = TradeReader(table, self._settings, day_in_name(Path(self._name).name) or self._day)
        chunk = next(table.chunks, lambda: None)()
        if chunk is None or chunk.cells.is_empty():
            raise HfvolError(f"{self._name} has no rows.")
        reader.settle(chunk.cells)
        if self._reader:
            reader.price_unit = self._reader.price_unit
        return reader, chunk

    def _table(self, text: bytes) -> Table:
        return growing_table(
            io.BufferedReader(io.BytesIO(text)),
            self._name,
            lambda header: TradeReader.is_header(header, self._settings.columns),
            self._settings.input.encoding,
        )

    def _parse(self, reader: TradeReader, lines: bytes) -> list[pl.DataFrame]:
        """Where a block cannot be read, each half gets its chance."""
        try:
            table, width = self._table(self._head + lines), len(reader.table.columns)
            if table.is_sparse:
                table.columns[:] = reader.table.columns
            if table.columns[:width] != reader.table.columns:
                raise HfvolError("a line has other columns")
            chunks = [load() for load in table.chunks]
            if not chunks:
                return []
            first, *others = chunks
            malformed = [entry for entry in first.malformed if entry[0] > first.lines[0]]
            known = self._rows_in_head
            first = replace(
                first, cells=first.cells[known:], lines=first.lines[known:], malformed=malformed
            )
            parsed = [reader.parse(chunk) for chunk in (first, *others)]
        except HfvolError:
            each = _each_line(lines)
            if len(each) == 1:
                self._unreadable(1, repr(lines.decode(errors="replace").strip()[:200]))
                return []
            halves = each[: len(each) // 2], each[len(each) // 2 :]
            return [rows for half in halves for rows in self._parse(reader, b"".join(half))]
        for chunk in parsed:
            self.counts += Counter(unselected=sum(chunk.unselected.values()))
            for count, message in chunk.problems.select("rows", "message").rows():
                self._unreadable(count, message.removeprefix(self._name).partition(": ")[2])
        return [chunk.rows for chunk in parsed]

    def _unreadable(self, count: int, what: str) -> None:
        if count:
            self.counts["unreadable"] += count
            self.first_problem = self.first_problem or what


def _each_line(text: bytes) -> list[bytes]:
    return io.BytesIO(text).readlines()
