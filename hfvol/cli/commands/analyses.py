"""Commands that draw on the results of one day or many."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from hfvol.cli import options
from hfvol.cli.options import DEFAULT_OUT
from hfvol.cli.outputs import require_replaceable
from hfvol.errors import UsageError

app = Typer()
_EXPORTS = ("pdf", "png", "csv", "latex")


@app.command(
    epilog=options.example(
        "hfvol report --ticker SIM --day 2024-10-14 --data data_samples --save pdf"
    )
)
def report(
    tickers: options.Tickers = None,
    tickers_file: options.TickersFile = None,
    day: options.OneDay = None,
    first: options.First = None,
    last: options.Last = None,
    save: Annotated[
        list[str] | None,
        Option(
            metavar="pdf,png,csv,latex", help="Also save the figures or tables in these formats."
        ),
    ] = None,
    published: Annotated[
        bool, Option("--published", help="Set the results beside the paper's, for its tickers.")
    ] = False,
    compare: Annotated[
        bool, Option("--compare", help="For one day: add the paper's comparisons of its choices.")
    ] = False,
    fit_offset: Annotated[
        bool, Option("--fit-offset", help="Fit spot.offset, the paper's a, for each ticker.")
    ] = False,
    as_json: options.AsJson = False,
    data: options.Data = None,
    quotes: options.Quotes = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Write the paper's figures and tables as one HTML file.

    It takes all that the data has unless told otherwise. For one day it is the day's report.html.
    A range of days, or several tickers, go under OUT/reports. Whatever is missing or stale is
    computed first.
    """
    exports = {name.strip().lower() for group in save or [] for name in group.split(",")}
    if not exports <= set(_EXPORTS):
        raise UsageError(f"--save takes {', '.join(_EXPORTS)}.")

    from hfvol.api.reports import save_day_report, save_range_report
    from hfvol.cli.terminal import finish, label, warn
    from hfvol.pipeline.inputs.inventory import Choice
    from hfvol.pipeline.running.account import in_sentences

    settings = options.settings_from(config, [*(changes or []), options.KEEP_ALL], quotes)
    choice, failures = options.choice_from(tickers, tickers_file, day, first, last), []
    with options.command_job(data, out, settings, quiet) as job:
        names, days = job.choose(choice)
        if len(names) == len(days) == 1 and not (published or fit_offset):
            result, path = save_day_report(job, names[0], days[0], exports, compare=compare)
            label(remark.text for remark in result.summary.remarks if remark.kind == "simulated")
        elif compare:
            raise UsageError("--compare is for the report of one ticker and one day.")
        else:
            how = {"published": published, "fit_offset": fit_offset}
            path = save_range_report(job, Choice(names, days=days), exports, **how)
            is_all_named = choice.tickers and choice.named_days(settings)
            failures = in_sentences(job.account.left_out if is_all_named else job.account.failures)
    print(json.dumps({"file": str(path)} | job.account.record()) if as_json else f"Wrote {path}")
    warn(job.account.warnings_but_failures)
    finish(failures, strict=strict)


@app.command(
    epilog=options.example(
        "hfvol tune --ticker SIM --from 2024-10-07 --to 2024-10-14 --data data_samples"
    )
)
def tune(
    ticker: options.OneTicker = None,
    day: options.OneDay = None,
    first: options.First = None,
    last: options.Last = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="The config to write. Else OUT/TICKER/tuned.toml.")
    ] = None,
    data: options.Data = None,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Choose the half-lives and spot weights from data.

    Each is chosen by the paper's forecast loss, pooled over the days. The result is a file for
    --config.
    """
    from hfvol.analysis import tuning
    from hfvol.cli.screen import show_tuning
    from hfvol.cli.terminal import finish, progress, warn
    from hfvol.pipeline.storage.folders import FolderStore
    from hfvol.runtime.files import write_whole
    from hfvol.tables.export import save_result
    from hfvol.taq.tickers import folder_name

    settings = options.settings_from(config, changes)
    with progress(quiet) as show:
        choice = options.choice_from(None, None, day, first, last, ticker=ticker)
        ticker, days = choice.resolve_ticker(data, FolderStore(out), settings, show)
    path = output or out / folder_name(ticker) / "tuned.toml"
    losses = path.with_name(f"{path.stem}_losses.parquet")
    require_replaceable(
        path, "a tuned config", lambda cells: cells[0].startswith("# Tuned on"), [config]
    )
    require_replaceable(losses, "a table of losses", lambda names: "excess_loss" in names)
    with (
        options.command_job(data, out, settings, quiet) as job,
        job.runner(ticker, days) as runner,
    ):
        result = tuning.tune(runner, days)
    write_whole(path, result.config(settings))
    save_result(result.losses(), losses, f"{runner.ticker}, {result.label}")
    show_tuning(result, runner.ticker, settings)
    print(f"\nWrote {path}, for --config, and {losses}")
    warn(result.warnings)
    finish(strict=strict)


@app.command(epilog=options.example("hfvol study --days 3 --only 'thin, 1 bp'"))
def study(
    days: Annotated[
        int, Option(min=2, help="Days for each case; the busiest cases get fewer.")
    ] = 100,
    seed: Annotated[int, Option(min=0)] = 0,
    only: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Only the cases with this in their name.")
    ] = None,
    signatures: Annotated[
        bool, Option("--signatures", help="Instead, draw the signatures of the paper's four cases.")
    ] = False,
    jumps: Annotated[
        bool, Option("--jumps", help="Instead, measure how often jumps of each size are found.")
    ] = False,
    covariances: Annotated[
        bool, Option("--covariance", help="Instead, measure correlations and betas.")
    ] = False,
    out: options.Out = DEFAULT_OUT,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Measure each estimator's accuracy on simulated days.

    Writes every estimate, their bias and RMSE, and a figure to OUT/study. The whole study takes
    about 15 minutes on 2 cores.
    """
    if signatures + jumps + covariances > 1:
        raise UsageError("--signatures, --jumps and --covariance are separate studies. Choose one.")
    if covariances and only:
        raise UsageError("The study of covariances has no cases to choose with --only.")

    from hfvol.analysis.studies.accuracy import run_study, score, simulated_signatures
    from hfvol.analysis.studies.covariances import run_covariance_study
    from hfvol.analysis.studies.jumps import run_jump_study
    from hfvol.cli.screen import show_jump_study, show_study, show_table
    from hfvol.cli.terminal import progress
    from hfvol.report.figures.study import signatures_picture, study_picture
    from hfvol.runtime.files import write_whole
    from hfvol.tables.export import save_result, save_table

    settings = options.settings_from(config, changes)
    folder, label = out / "study", f"SIMULATED days, seed {seed}"
    if jumps:
        with progress(quiet) as show:
            rates = run_jump_study(days, seed, only or [], settings, show)
        save_result(rates, folder / "jumps.parquet", label)
        show_jump_study(rates, label)
        return
    if covariances:
        with progress(quiet) as show:
            errors = run_covariance_study(days, seed, settings, show)
        save_result(errors, folder / "covariance.parquet", label)
        show_table(
            f"Correlations of 0.6, and betas' coverage in %; {label}",
            errors.drop("simulated"),
            ".3f",
        )
        return
    if signatures:
        with progress(quiet) as show:
            curves = simulated_signatures(days, seed, only or [], settings, show)
        save_result(curves, folder / "signatures.parquet", label)
        picture = signatures_picture(curves).render(["png"], label)["png"]
        write_whole(folder / "signatures.png", picture)
        print(f"Wrote {folder / 'signatures.png'} and signatures.parquet ({label})")
        return
    with progress(quiet) as show:
        estimates = run_study(days, seed, only or [], settings, show)
    scores = score(estimates)
    save_result(estimates, folder / "estimates.parquet", label)
    save_result(scores, folder / "study.parquet", label)
    save_table(scores, folder / "study.csv")
    compared = scores.filter(scores["group"] != "correction")
    if len(compared):
        write_whole(folder / "study.png", study_picture(compared).render(["png"], label)["png"])
    show_study(scores, label)
    print(f"\nFiles in {folder}")
