"""The command line: parse, call, print. Commands import the numerical libraries only when run."""

import sys

import typer

from hfvol.cli import analysis_commands, batch_commands, data_commands, day_commands, filter_command
from hfvol.cli.process import tune_process
from hfvol.errors import UsageError, describe
from hfvol.version import __version__

app = typer.Typer(
    help="Robust volatility from raw US stock trades.",
    epilog="Example: hfvol run --day 2024-10-16 --ticker NVDA\n\n"
    "Add --debug to any command to see the traceback of an error.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for commands in (day_commands, batch_commands, analysis_commands, data_commands, filter_command):
    app.add_typer(commands.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hfvol {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 2 for a wrong call, and 1 for anything else."""
    if arguments is None:
        arguments = sys.argv[1:]
        tune_process()
    try:
        app([own for own in arguments if own != "--debug"], prog_name="hfvol")
    except (SystemExit, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in polars is no Exception
        if "--debug" in arguments:
            raise
        from hfvol.cli.terminal import say

        say(f"error: {describe(error)}", "bold red")
        sys.exit(2 if isinstance(error, UsageError) else 1)
