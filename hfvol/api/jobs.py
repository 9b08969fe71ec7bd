"""The arguments that every function over many days ends with, as a job."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hfvol.errors import HfvolError, in_python
from hfvol.pipeline.running.job import Job, open_job
from hfvol.settings import load_settings


@contextmanager
def python_job(
    data: Any,
    out: str | os.PathLike[str] | None,
    config: str | os.PathLike[str] | None,
    settings: Mapping[str, Any] | None,
    *,
    quotes: Any = None,
    replaces: bool = False,
) -> Iterator[Job]:
    """An error's cure is spelled in Python."""
    chosen, options = load_settings(config, settings), {"quotes": quotes}
    try:
        with open_job(data, out, chosen, options=options, replaces=replaces) as job:
            yield job
    except HfvolError as error:
        error.args = (in_python(str(error)),)
        raise
