"""One call over many days, from a command or a function: its inputs, its store and its account."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.running.account import Account
from hfvol.pipeline.running.day import open_runner
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.stages import STAGES
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.pipeline.storage.passing import PassingStore
from hfvol.runtime.files import temporary_beside
from hfvol.runtime.progress import Progress, silent
from hfvol.settings import Settings, with_values


@dataclass
class Job:
    data: Any
    store: FolderStore
    settings: Settings
    options: Mapping[str, Any]  # the inputs besides `data`, as in {"quotes": path}
    scratch: FolderStore | None  # for days stored under other settings; None replaces those
    progress: Progress
    has_workers: bool  # a command's. Worker processes would run a Python user's script again.
    account: Account = field(default_factory=Account)
    # For work that takes only summaries: days that need no visit while they have this digest.
    settled: Mapping[tuple[str, date], str] = field(default_factory=dict)

    def choose(self, choice: Choice) -> tuple[list[str], list[date]]:
        """The tickers, and the trading days in order."""
        arguments = (self.data, self.store, self.settings, self.progress)
        return choice.resolve(*arguments, options=self.options)

    def runner(self, ticker: str, days: Collection[date]) -> AbstractContextManager[Runner]:
        """For work that takes one ticker's tables itself."""
        arguments = (self.data, self.store, self.settings, self.progress)
        return open_runner(ticker, days, *arguments, scratch=self.scratch)

    def supply(self, *, is_batch: bool = True) -> Supply:
        """Not yet opened. Its paths are absolute, since a cluster's workers start elsewhere."""
        store = FolderStore(self.store.out.absolute()) if self.has_workers else self.store
        return Supply(store, self.settings, is_batch=is_batch, scratch=self.scratch)


@contextmanager
def open_job(
    data: Any,
    out: str | os.PathLike[str] | None,
    settings: Settings,
    *,
    options: Mapping[str, Any] = {},
    replaces: bool = False,
    progress: Progress = silent,
    has_workers: bool = False,
) -> Iterator[Job]:
    """Only a job that `replaces` may change days that are stored under other settings.

    With None for `out`, each day's summary is held in memory and no more.
    """
    with ExitStack() as stack:
        store: FolderStore
        if out is None:
            of_history = {stage.earlier.table for stage in STAGES.values() if stage.earlier}
            store = PassingStore(stack.enter_context(tempfile.TemporaryDirectory()), of_history)
            settings, replaces = with_values(settings, {"output.keep": "daily"}), True
        else:
            store = FolderStore(out)
        scratch = None
        if not replaces:
            scratch = FolderStore(temporary_beside(store.workspace.absolute() / "beside" / "days"))
            stack.callback(shutil.rmtree, scratch.out, ignore_errors=True)
        yield Job(data, store, settings, options, scratch, progress, has_workers)
