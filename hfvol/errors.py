"""The errors that hfvol raises on purpose. Each message names the cause and the cure."""

import re
import shlex
import warnings
from collections.abc import Iterable

THE_DAY = "YYYY-MM-DD"  # in advice; the command line puts in the day that was asked for
_RETRY = "Try again with "
_IN_PYTHON = {
    r"--set '?([\w.]+)=([^\s']*[^\s'.,])'?": r'settings={"\1": "\2"}',
    r'"} settings={"': '", "',  # several settings go into one argument
    r"--config (\w+)": r'config="\1"',
    r"--(data|quotes|out|tickers|measure)\b( (?=PATH))?": r"\1=",
    r"--from and --to": "the first and last day",
}


class HfvolError(Exception):
    """The work cannot be done with this data or on this machine. The message names the cause.

    Example:
        >>> hfvol.forecast([1e-4, 2e-4])
        Traceback (most recent call last):
        hfvol.errors.HfvolError: The series is too short: ...
    """


class UsageError(HfvolError, ValueError):
    """The call itself is wrong: an unknown setting, an impossible value, a malformed day.

    It is both a `HfvolError` and a `ValueError`.

    Example:
        >>> hfvol.run("yesterday", "SIM")
        Traceback (most recent call last):
        hfvol.errors.UsageError: 'yesterday' is not a day. Write it as YYYY-MM-DD.
    """


class HfvolWarning(UserWarning):
    """A result is in doubt. `hfvol.measure` and the functions that return a frame raise these.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=hfvol.HfvolWarning):
        ...     table = hfvol.prices("2024-10-14", "SIM", data=samples)
    """


def how_to_add(extra: str) -> str:
    """It names no package, because the hfvol on PyPI is an unrelated one."""
    return f"In hfvol's source folder, run: pip install '.[{extra}]'"


def warn_the_caller(texts: Iterable[str]) -> None:
    """From a public function, as if at the line that called it, with cures spelled in Python."""
    for text in texts:
        warnings.warn(in_python(text), HfvolWarning, stacklevel=3)


def in_python(text: str) -> str:
    """With options spelled as arguments. A whole command between backticks stays as it is."""
    parts = text.split("`")
    for option, argument in _IN_PYTHON.items():
        parts[::2] = [re.sub(option, argument, part) for part in parts[::2]]
    return "`".join(parts)


def describe(error: BaseException) -> str:
    """One message for any error, foreseen or not."""
    if isinstance(error, HfvolError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer jobs or a larger machine."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    return f"A fault in hfvol ({type(error).__name__}: {error}). Rerun with --debug and report it."


def retry_with(settings: dict[str, str]) -> str:
    """Advice that works as it stands."""
    return _RETRY + as_options(settings)


def as_options(settings: dict[str, str]) -> str:
    return shlex.join(
        part for name, value in settings.items() for part in ("--set", f"{name}={value}")
    )


def with_whole_command(message: str, arguments: list[str]) -> str:
    """Turn advice from `retry_with` into a command that can be pasted."""
    if "--day" in arguments[:-1]:
        message = message.replace(f"={THE_DAY}", f"={arguments[arguments.index('--day') + 1]}")
    return message.replace(_RETRY, f"Try: {shlex.join(['hfvol', *arguments])} ")
