"""Writing files so that nobody ever sees half of one."""

import errno
import os
import re
import shutil
import socket
import time
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hfvol.errors import HfvolError

_HOST = f"{zlib.crc32(socket.gethostname().encode()):08x}"
# Releases up to 0.3.0 did not name the writer.
_TEMPORARY = re.compile(r"\..+\.(?:(?P<host>[0-9a-f]{8})-(?P<process>\d+)-)?[0-9a-f]{12}\.tmp")
_ABANDONED_SECONDS = 7 * 86_400  # for a writer that cannot be asked, as on another machine
_MANY_FILES = 200
_unfinished: set[Path] = set()
_crowded: set[Path] = set()  # folders that are too long to go through for each file
_just_emptied: deque[Path] = deque(maxlen=1)  # by `remove_leftovers`


def temporary_beside(path: Path) -> Path:
    """A hidden name that says who is writing. What killed writers left in the folder is deleted."""
    if (folder := path.parent) not in _just_emptied and folder not in _crowded:
        _remove_abandoned(folder)
    return path.with_name(f".{path.name}.{_HOST}-{os.getpid()}-{os.urandom(6).hex()}.tmp")


def _remove_abandoned(folder: Path) -> None:
    with suppress(OSError):
        names = os.listdir(folder)  # noqa: PTH208  (paths would take ten times as long)
        if len(names) > _MANY_FILES:
            _crowded.add(folder)
        for writer in filter(None, map(_TEMPORARY.fullmatch, names)):
            path = folder / writer[0]
            if _has_ended(writer) or time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                (shutil.rmtree if path.is_dir() else os.unlink)(path)


def _has_ended(writer: re.Match[str]) -> bool:
    if writer["host"] != _HOST or os.name != "posix":
        return False
    try:
        os.kill(int(writer["process"]), 0)  # this signal only asks whether it is there
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden temporary path, which becomes `path` if the block ends without an error."""
    temporary = temporary_beside(path)
    try:
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
        _unfinished.add(temporary)
        try:
            yield temporary
            temporary.replace(path)
        except BaseException:
            temporary.unlink(missing_ok=True)
            raise
        finally:
            _unfinished.discard(temporary)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "Free some space or choose another folder" if is_full else "Choose another folder"
        raise HfvolError(f"Cannot write {path}: {cause}. {cure}, then rerun.") from error


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise HfvolError(
            f"Cannot write in {path}: {error.strerror}. Choose another folder."
        ) from error


def write_whole(path: Path, content: bytes | memoryview | str) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def abandon_writes() -> None:
    """Delete this process's unfinished files, just before it ends."""
    for path in list(_unfinished):
        path.unlink(missing_ok=True)


def remove_leftovers(folder: Path) -> None:
    """Delete what killed writers left. The caller must be the folder's only writer."""
    for path in folder.glob(".*.tmp") if folder.exists() else ():
        path.unlink(missing_ok=True)
    _just_emptied.append(folder)
