"""Gather a day's stages into its summary."""

import math
from collections.abc import Collection
from datetime import date
from typing import Any

import msgspec

from hfvol.pipeline.inputs.demo import DEMO_DIGEST
from hfvol.pipeline.results.overnight import split_warnings
from hfvol.pipeline.results.summary import About, Summary, write_summary
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.stages import STAGES, settings_of_all_stages
from hfvol.pipeline.stages.clean import CLEAN
from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.pipeline.stages.price_filters import MEDIAN, SCALE
from hfvol.remarks import Remark
from hfvol.taq.calendar import day_before, previous_days
from hfvol.version import FORMAT, METHOD, __version__

_SIMULATED = Remark("simulated", "SIMULATED trades: these numbers describe no real stock.")


def is_current(runner: Runner, summary: Summary | None, stages: Collection[str]) -> bool:
    """Whether the summary has these stages, as they would be computed now."""
    if summary is None or summary.about.out_of_date:
        return False
    stored, day = summary.about.fingerprints, summary.about.day
    return all(stored.get(name) == runner.recipe(day, name).fingerprint for name in stages)


def save_summary(
    runner: Runner, summary: Summary, stages: Collection[str], *, is_new: bool
) -> Summary:
    """Write a new summary, or a stored one whose notices have changed.

    Notices are about the data around the day, and may change while its results do not. They are
    known only if all of the summary's stages have just been checked.
    """
    day = summary.about.day
    if set(summary.stages) <= set(stages):
        notices, earlier = notices_of(runner, day), summary.about.notices
        texts = [notice.text for notice in notices]
        if texts != earlier:
            own = [remark for remark in summary.stored_remarks if remark.text not in earlier]
            summary = Summary(summary.with_remarks(own + notices).record | {"notices": texts})
            is_new = True
    if not is_new:
        return summary
    with runner.lock(day):
        return write_summary(runner.folder(day) / "summary.json", summary.record)


def stored_day_summary(runner: Runner, tables: DayTables, stages: list[str]) -> Summary:
    """Of a day in OUT, with what the runner knows of the days before it."""
    day = tables.day
    history = max((runner.history(day, STAGES[name]) for name in stages), key=len)
    last_close = None
    if SCALE.name in stages:  # it has read the earlier days already
        yesterday = day_before(day, runner.settings.market)
        if yesterday and yesterday in runner.history(day, SCALE):
            last_close = runner.update(yesterday, ["opening"])["opening"].notes(MEDIAN).close
    fingerprints = {name: runner.recipe(day, name).fingerprint for name in stages}
    return summarise(tables, fingerprints, history, last_close)


def summarise(
    tables: DayTables, fingerprints: dict[str, str], history: list[date], last_close: float | None
) -> Summary:
    """`fingerprints` are those of the stages that go into it."""
    stages = [STAGES[name] for name in fingerprints]
    origin = tables["clean"].provenance.origin
    overnight = math.log(tables.notes(CLEAN).open / last_close) if last_close else None
    # An earlier release may have stored with one stage what another says now.
    by_text = {
        remark.text: remark for stage in stages for remark in tables.notes(stage).all_remarks()
    }
    remarks = [*by_text.values(), *split_warnings(overnight)]
    if origin.simulated and origin.trades != DEMO_DIGEST:  # the demo says so itself
        remarks.insert(0, _SIMULATED)
    about = About(
        ticker=tables.ticker,
        day=tables.day,
        simulated=origin.simulated,
        history_days=len(history),
        history=history,
        warnings=[],
        notices=[],
        settings=settings_of_all_stages(tables.settings),
        fingerprints=fingerprints,
        format=FORMAT,
        version=__version__,
        method=METHOD,
        overnight_return=overnight,
    )
    record: dict[str, Any] = dict.fromkeys(("ticker", "day", "simulated"))  # these come first
    for part in (*(stage.results.of(tables) for stage in stages), about):
        record |= msgspec.json.decode(msgspec.json.encode(part))
    if SCALE.name not in fingerprints:  # null would say that there is no day before
        del record["overnight_return"]
    return Summary(record).with_remarks(remarks)


def as_it_stands(summary: Summary) -> Summary:
    """Of a day that cannot be computed again. The file stays as it is."""
    marks = {"method": summary.about.method, "out_of_date": summary.about.out_of_date}
    return Summary(summary.record | marks).with_remarks(summary.remarks)


def notices_of(runner: Runner, day: date) -> list[Remark]:
    window = previous_days(day, runner.settings.history.days, runner.settings.market)
    left_out = [
        Remark(
            "history_left_out", f"{earlier} is left out of the history. {runner.left_out[earlier]}"
        )
        for earlier in window
        if earlier in runner.left_out
    ]
    if cause := runner.without_quotes(day):
        left_out.append(Remark("no_quotes", f"The quotes that were named are not used. {cause}"))
    causes = runner.supply.damaged[:3]
    return left_out + [
        Remark("file_passed_over", f"A file was passed over. {cause}") for cause in causes
    ]
