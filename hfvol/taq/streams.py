"""Open a file by what it holds, not by its name, and hand its text on as blocks of UTF-8 lines."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from hfvol.errors import HfvolError

MAX_LINE_BYTES = 1_000_000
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
    except (*_DAMAGE, RuntimeError) as error:  # zipfile raises RuntimeError for a password
        raise HfvolError(f"{name} is cut off or damaged ({error}). Fetch it again.") from error


def members_of(path: Path) -> list[Member]:
    with _reporting_damage(path), path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return [Member(path)]
        names = zipfile.ZipFile(file).namelist()
    if "xl/workbook.xml" in names:
        raise WrongKindOfFile(f"{path} is an Excel workbook. Save it as CSV.")
    return [
        Member(path, name)
        for name in names
        if not Path(name).name.startswith(".") and name[-1:] != "/"
    ]


@contextmanager
def open_member(member: Member) -> Iterator[io.BufferedReader]:
    """The member's bytes, decompressed."""
    with ExitStack() as stack, _reporting_damage(member):
        stream: Any = stack.enter_context(member.path.open("rb"))
        if member.inner:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            stream = io.BufferedReader(stack.enter_context(archive.open(member.inner)))
        for _ in range(2):  # browsers sometimes compress a compressed download
            unpacked = _decompressed(stream)
            if unpacked is None:
                break
            stream = io.BufferedReader(unpacked, 1 << 16)
        yield stream


def _decompressed(stream: io.BufferedReader) -> Any:
    magic = stream.peek(6)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if magic.startswith(b"BZh9"):
        return bz2.BZ2File(stream)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(stream)
    if magic.startswith(b"\x28\xb5\x2f\xfd") or magic[1:4] == b"\x2a\x4d\x18":
        import pyarrow as pa

        return pa.CompressedInputStream(stream, "zstd")
    return None


def line_blocks(stream: BinaryIO, name: object, block_bytes: int) -> Iterator[bytes]:
    """Whole lines, ending in a line feed, in blocks of about `block_bytes`; -1 gives one block."""
    with _reporting_damage(name):
        data = stream.read(block_bytes)
        encoding = _wide_encoding(data)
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


def line_too_long(name: object) -> HfvolError:
    return HfvolError(
        f"{name} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes. Is it a table?"
    )


def _wide_encoding(start: bytes) -> str | None:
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
