"""Open a file by what it holds, not by its name, and hand its text on as blocks of UTF-8 lines."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from hfvol.errors import HfvolError

MAX_LINE_BYTES = 1_000_000
MAX_EMPTY_LINES = 2_000_000  # more than there are rows
MAX_WHOLE_BYTES = 2_000_000_000
BLOCK_BYTES = 8 << 20
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError)


class WrongKindOfFile(HfvolError):
    """Not the table that was sought. In a folder such a file is passed over."""


@dataclass(frozen=True)
class Member:
    """A file, or one file inside a zip archive."""

    path: Path
    inner: str = ""

    def __str__(self) -> str:
        return f"{self.path}/{self.inner}" if self.inner else str(self.path)


@contextmanager
def _reporting_damage(name: object) -> Iterator[None]:
    try:
        yield
    except (PermissionError, FileNotFoundError, IsADirectoryError) as error:
        raise HfvolError(f"Cannot read {name}: {error.strerror}.") from error
    except NotImplementedError as error:
        raise HfvolError(
            f"{name} is zipped by a method that Python lacks, such as Windows' Deflate64. Unzip it "
            "first."
        ) from error
    except (*_DAMAGE, RuntimeError) as error:  # zipfile raises RuntimeError for a password
        raise HfvolError(f"{name} is cut off or damaged ({error}). Fetch it again.") from error


def members_of(path: Path) -> list[Member]:
    with _reporting_damage(path), path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return [Member(path)]
        names = zipfile.ZipFile(file).namelist()
    if "xl/workbook.xml" in names:
        return [Member(path)]
    return [
        Member(path, name)
        for name in names
        if not Path(name).name.startswith(".") and name[-1:] != "/"
    ]


@contextmanager
def open_member(member: Member) -> Iterator[tuple[io.BufferedReader, Callable[[], float]]]:
    """The member's bytes, decompressed, and a function that gives the share of the file read."""
    with ExitStack() as stack, _reporting_damage(member):
        file = stack.enter_context(member.path.open("rb"))
        stream: Any = file
        size = max(member.path.stat().st_size, 1)
        if member.inner:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            stream = io.BufferedReader(stack.enter_context(archive.open(member.inner)))
        for _ in range(2):  # browsers sometimes compress a compressed download
            unpacked = _decompressed(stream)
            if unpacked is None:
                break
            stream = io.BufferedReader(unpacked, 1 << 16)
        yield stream, lambda: 1.0 if file.closed or not file.seekable() else file.tell() / size


def _decompressed(stream: io.BufferedReader) -> Any:
    magic = stream.peek(6)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE)", magic):
        return bz2.BZ2File(stream)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(stream)
    if magic.startswith(b"\x28\xb5\x2f\xfd") or magic[1:4] == b"\x2a\x4d\x18":
        import pyarrow as pa

        return pa.CompressedInputStream(stream, "zstd")
    return None


def line_blocks(
    stream: BinaryIO, name: object, block_bytes: int, encoding: str = ""
) -> Iterator[bytes]:
    """Whole lines, ending in a line feed, in blocks of about `block_bytes`."""
    with _reporting_damage(name):
        data = stream.read(block_bytes)
        encoding = wide_encoding(data) or encoding
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        rest, bare_returns = b"", None
        while data:
            if decoder:
                data = decoder.decode(data).encode()
            if bare_returns is None:
                data = data.removeprefix(codecs.BOM_UTF8)
                bare_returns = b"\n" not in data[:MAX_LINE_BYTES]
            if bare_returns:
                data = data.replace(b"\r", b"\n")
            end = data.rfind(b"\n") + 1
            if end:
                yield _as_utf8(b"".join((rest, memoryview(data)[:end])))
            rest = data[end:] if end else rest + data
            if len(rest) > MAX_LINE_BYTES:
                raise line_too_long(name)
            data = stream.read(block_bytes)
        if decoder:
            decoder.decode(b"", final=True)
        if rest.strip(b"\x1a"):
            yield _as_utf8(rest + b"\n")


def whole_text(stream: BinaryIO, name: object, most_bytes: int, encoding: str = "") -> bytes:
    """All the lines at once, for what cannot be streamed."""
    blocks, size, excess = [], 0, 0
    for block in line_blocks(stream, name, BLOCK_BYTES, encoding):
        blocks.append(block)
        size, lines = size + len(block), block.count(b"\n")
        # A line with content has at least one byte that is none of these.
        excess += lines - 2 * min(lines, len(block.translate(None, b' \t\r\n,;|"')))
        if excess > MAX_EMPTY_LINES:
            raise too_many_empty_lines(name)
        if size > most_bytes:
            raise too_much_text(name, most_bytes)
    return b"".join(blocks)


def most_bytes_of(member: Member) -> int:
    """How much text may be read whole. Tables shrink up to 30 times when they are compressed."""
    return min(MAX_WHOLE_BYTES, max(50_000_000, 50 * member.path.stat().st_size))


def too_much_text(name: object, most_bytes: int) -> HfvolError:
    cure = " It unpacks to far more than a table does; if it is one, unpack it first."
    return HfvolError(
        f"{name} is over the limit of {most_bytes:,} bytes of text."
        f"{cure if most_bytes < MAX_WHOLE_BYTES else ''}"
    )


def too_many_empty_lines(name: object) -> HfvolError:
    return HfvolError(
        f"{name} has far more empty or unreadable lines than rows; the limit is "
        f"{MAX_EMPTY_LINES:,} more. Is it a table?"
    )


def line_too_long(name: object) -> HfvolError:
    return HfvolError(
        f"{name} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes. Is it a table?"
    )


def wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, zeros, letters in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if len(start) >= 16 and not any(start[zeros:16:2]) and all(start[letters:16:2]):
            return encoding
    return None


def _as_utf8(block: bytes) -> bytes:
    if not block.isascii():
        try:
            block.decode()
        except UnicodeDecodeError:
            return block.decode("cp1252", errors="replace").encode()
    return block
