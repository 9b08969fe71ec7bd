"""Warnings about the data around a day. They may change while the day's results do not."""

from collections.abc import Collection

from hfvol.pipeline.results.summary import Summary
from hfvol.pipeline.running.freshness import Freshness
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.stages import STAGES, kinds_of_input, stage_reading
from hfvol.pipeline.stages.clean import TRADES
from hfvol.remarks import Remark
from hfvol.sources.source import Source
from hfvol.taq.calendar import previous_days
from hfvol.taq.raw_rows import ABOUT_THE_FILES

_MOST_FILES = 3
_STRANDED = "old_"  # before a kind of input: its results stay, though it is no longer there


def with_notices(
    summary: Summary, previous: Summary | None, runner: Runner, stages: Collection[str]
) -> Summary:
    """With today's notices, and the `previous` ones that a call for these stages cannot check.

    If it has them all already, the summary itself is returned.
    """
    found, about, unchecked = _notices_by_kind(summary, runner, stages), summary.about, []
    if previous and previous.about.kinds:  # before method 3 they were stored without their kinds
        earlier = (old for old in previous.stored_remarks if old.text in previous.about.notices)
        unchecked = [old for old in earlier if old.kind not in found]
    notices = unchecked + [Remark(kind, text) for kind, texts in found.items() for text in texts]
    if {notice.text for notice in notices} == set(about.notices):
        return summary
    own = [remark for remark in summary.stored_remarks if remark.text not in about.notices]
    changes = {
        "notices": [notice.text for notice in notices],
        "out_of_date": any(notice.kind.startswith(_STRANDED) for notice in notices),
        "stages_out_of_date": [],
    }
    # A wrong clock or ticker explains the other warnings, so it comes first.
    remarks = sorted(own + notices, key=lambda remark: remark.kind not in ABOUT_THE_FILES)
    return Summary(summary.with_remarks(remarks).record | changes)


def file_warnings(freshness: Freshness) -> list[Remark]:
    """About the clock and the name of the day's files, if those are at hand."""
    raw = freshness.inputs.raw.get(TRADES.name)
    return [remark for remark in raw.remarks if remark.kind in ABOUT_THE_FILES] if raw else []


def _notices_by_kind(
    summary: Summary, runner: Runner, stages: Collection[str]
) -> dict[str, list[str]]:
    """Every kind that has been looked for, with its texts."""
    day, settings, found = summary.about.day, runner.settings, dict[str, list[str]]()
    on_history = [name for name in summary.stages if STAGES[name].earlier]
    if set(on_history) <= set(stages):
        has_any = on_history and runner.left_out
        window = previous_days(day, settings.history.days, settings.market) if has_any else []
        found["history_left_out"] = [
            f"{earlier} is left out of the history. {runner.left_out[earlier]}"
            for earlier in window
            if earlier in runner.left_out
        ]
    missing_inputs = runner.freshness(day).missing_inputs
    for kind in kinds_of_input():
        reading, unused, stranded = stage_reading(kind).name, [], []
        if kind in missing_inputs and reading in summary.stages:
            stranded.append(
                f"The results of the day's {kind.name} are out of date, and stay only because they "
                f"cannot be made again. {missing_inputs[kind]} To accept them, run the day without "
                f"--{kind.option}."
            )
        elif kind in missing_inputs:
            unused.append(f"The {kind.name} that were named are not used. {missing_inputs[kind]}")
        if reading in stages:
            found[f"no_{kind.name}"] = unused
        if reading in stages or reading not in summary.stages:
            found[_STRANDED + kind.name] = stranded
    if TRADES.name in runner.freshness(day).inputs.raw:
        remarks = file_warnings(runner.freshness(day))
        for name in ABOUT_THE_FILES:
            found[name] = [remark.text for remark in remarks if remark.kind == name]
    if isinstance(runner.supply.sources.get(TRADES.name), Source):
        causes = runner.supply.damaged[:_MOST_FILES]
        found["file_passed_over"] = [f"A file was passed over. {cause}" for cause in causes]
    return found
