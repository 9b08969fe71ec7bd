"""`run`, and a command for each stage."""

import json
from dataclasses import replace
from typing import Annotated

from typer import Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.errors import UsageError
from hfvol.pipeline.stages import (
    STAGES,
    choose_stages,
    kind_of_prices,
    kinds_of_input,
    optional_kinds,
)
from hfvol.pipeline.stages.clean import TRADES
from hfvol.settings import load_settings

app = Typer()


@app.command(epilog=options.example("hfvol run --day 2024-10-16 --ticker NVDA"))
def run(
    day: options.Day = None,
    ticker: options.OneTicker = None,
    data: options.Data = None,
    quotes: options.Quotes = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    force: options.Force = False,
    only: options.Only = None,
    as_json: Annotated[bool, Option("--json", help="Print summary.json alone.")] = False,
    report: options.Report = False,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Bring a day up to date and print its volatility.

    Only what is missing or stale is computed, for earlier days too. Without data, NVDA on
    2024-10-16 runs on a simulated tape.
    """
    from hfvol.cli.screen import show_day
    from hfvol.cli.terminal import finish, note, progress, show_remarks
    from hfvol.pipeline.results.other_settings import replacement_note
    from hfvol.pipeline.running.day import complete_day, open_runner
    from hfvol.pipeline.storage.folders import FolderStore

    if report and only:
        raise UsageError("A report needs every stage. Leave out --only or --report.")
    changes = [*(changes or []), options.KEEP_ALL] if report else changes
    settings = options.settings_from(config, changes, quotes)
    stages = choose_stages(only or None, settings, {"quotes": quotes})
    store = FolderStore(out)
    with progress(quiet) as show:
        choice = options.choice_from(None, None, day, None, None, ticker=ticker)
        ticker, wanted = choice.resolve_one(data, store, settings, show)
    with (
        progress(quiet) as show,
        open_runner(ticker, [wanted], data, store, settings, show, stages=stages.names) as runner,
    ):
        result = complete_day(runner, wanted, stages, force=force)
        if report:
            from hfvol.report.reports import day_report

            show("drawing the report")
            day_report(result)
    if as_json:
        print(json.dumps(result.summary.record, indent=2))
    else:
        show_day(result, store.day(ticker, wanted).folder)
        if report:
            print(f"Report in {store.day(ticker, wanted).folder / 'report.html'}")
    note(map(replacement_note, runner.replaced_settings.values()))
    show_remarks(result.summary.remarks, with_notes=bool(runner.timings))
    finish(strict=strict)


def _add_stage_command(name: str, purpose: str) -> None:
    raw = STAGES[name].raw
    reads = f"the raw {raw.name}" if raw else "only the Parquet files of earlier stages"
    call = "--day 2024-10-16 --ticker NVDA"
    for kind in optional_kinds(name, load_settings()):
        call = f"--day 2024-10-14 --ticker SIM --data data_samples --{kind.option} data_samples"
        if not raw:
            reads = f"earlier stages' files, after any raw trades and {kind.name} that are named"

    @app.command(
        name,
        help=f"{purpose}\n\nIt reads {reads}, and writes {name}.parquet.",
        epilog=options.example(f"hfvol {name} {call}"),
    )
    def stage(
        day: options.Day = None,
        ticker: options.OneTicker = None,
        data: options.Data = None,
        quotes: options.Quotes = None,
        out: options.Out = DEFAULT_OUT,
        config: options.Config = None,
        changes: options.Changes = None,
        force: options.Force = False,
        quiet: options.Quiet = False,
        strict: options.Strict = False,
    ) -> None:
        from hfvol.cli.terminal import finish, note, progress, show_remarks
        from hfvol.pipeline.running.day import run_stage, stages_read_alone
        from hfvol.pipeline.storage.folders import FolderStore

        settings = options.settings_from(config, changes, quotes)
        store, kinds = FolderStore(out), kinds_of_input(stages_read_alone(name, data, settings))
        with progress(quiet) as show:
            choice = options.choice_from(None, None, day, None, None, ticker=ticker)
            choice = replace(choice, kind=raw) if raw else choice
            ticker, wanted = choice.resolve_one(data, store, settings, show)
            path, computed, remarks = run_stage(
                name, ticker, wanted, data, store, settings, show, force=force
            )
        read = [kind.option for kind in kinds]
        read += [kind_of_prices(settings).option] if TRADES in kinds else []
        note(
            f"The {name} stage does not read --{option}."
            for option, given in (("data", data), ("quotes", quotes))
            if given and option not in read
        )
        print(f"Wrote {path}" if computed else f"{path} is up to date")
        show_remarks(remarks, with_notes=computed)
        finish(strict=strict)


for _stage in STAGES.values():
    _add_stage_command(_stage.name, _stage.purpose)
