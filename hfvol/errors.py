"""The errors that hfvol raises on purpose. Each message names the cause and the cure."""


class HfvolError(Exception):
    """The work cannot be done with this data or on this machine."""


class UsageError(HfvolError, ValueError):
    """The call itself is wrong: an unknown setting, an impossible value, a malformed day."""
