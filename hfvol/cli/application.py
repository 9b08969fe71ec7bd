"""All commands, as one application."""

from itertools import chain
from typing import Any

import typer
from typer.core import TyperGroup

from hfvol.cli.commands import (
    analyses,
    batches,
    covariance,
    data,
    days,
    events,
    filtering,
    forecast,
    live,
    portfolio,
    prices,
)
from hfvol.version import __version__

_GROUPS = {
    "Start here": ("list", "run", "batch", "panel"),
    "Measure more": ("intraday", "events", "prices", "covariance", "forecast", "portfolio", "live"),
    "Look closer": ("report", "tune", "study"),
    "Get data": ("fetch", "import", "simulate"),
    "Any series": ("filter",),
}
_STAGES_TITLE = "One stage of a day, in the order in which `run` takes them"


class _GroupedHelp(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        others = [name for name in self.commands if name not in chain(*_GROUPS.values())]
        width = max(map(len, self.commands))
        for title, names in _GROUPS.items():
            helps = (self.commands[name].get_short_help_str(200) for name in names)
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), next(helps)) for name in names])
        with formatter.section(_STAGES_TITLE):
            formatter.write_text(", ".join(others))


app = typer.Typer(
    cls=_GroupedHelp,
    help="Robust volatility from raw trades, quotes or bars.",
    epilog="Example: hfvol run --day 2024-10-16 --ticker NVDA\n\n"
    "Add --debug to any command to see the traceback of an error.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for commands in (
    days,
    batches,
    prices,
    covariance,
    events,
    forecast,
    portfolio,
    live,
    analyses,
    data,
    filtering,
):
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
    from hfvol.cli.terminal import start_command

    start_command()
