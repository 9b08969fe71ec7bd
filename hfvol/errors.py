"""The errors that hfvol raises on purpose. Each message names the cause and the cure."""


class HfvolError(Exception):
    """The work cannot be done with this data or on this machine."""


class UsageError(HfvolError, ValueError):
    """The call itself is wrong: an unknown setting, an impossible value, a malformed day."""


def describe(error: BaseException) -> str:
    """One message for any error, foreseen or not."""
    if isinstance(error, HfvolError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer jobs or a larger machine."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    return f"A fault in hfvol ({type(error).__name__}: {error}). Rerun with --debug and report it."
