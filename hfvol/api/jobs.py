"""The arguments that every function over many days ends with, as a job."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hfvol.errors import HfvolError, in_python, warn_the_caller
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
    """Cures are spelled in Python, and a warning that a command would print is raised."""
    chosen, options = load_settings(config, settings), {"quotes": quotes}

    def raise_if_warning(record: logging.LogRecord) -> bool:
        if is_warning := record.getMessage().startswith("warning: "):
            warn_the_caller([record.getMessage().removeprefix("warning: ")])
        return not is_warning

    logging.getLogger("hfvol").addFilter(raise_if_warning)
    try:
        with open_job(data, out, chosen, options=options, replaces=replaces) as job:
            yield job
    except HfvolError as error:
        error.args = (in_python(str(error)),)
        raise
    finally:
        logging.getLogger("hfvol").removeFilter(raise_if_warning)
