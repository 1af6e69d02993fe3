"""The list of commands, and the program's entry."""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import Annotated

import typer

from netexp._support.version import __version__
from netexp.cli import _groups as groups
from netexp.cli._demo import demo
from netexp.cli._estimate import estimate
from netexp.cli._planning import compare, inspect, power
from netexp.cli._plans import assign, extend, observe
from netexp.cli._rehearse import rehearse
from netexp.cli._reproduce import reproduce
from netexp.cli._running import command_with

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 100,
        "terminal_width": 100,
    },
)
_READING = groups.of_network, groups.of_files, groups.of_running
_COMMANDS: dict[Callable[..., None], tuple[Callable[..., None], ...]] = {
    demo: (),
    inspect: _READING,
    compare: (groups.of_past, *_READING),
    power: (groups.of_past, groups.of_method, *_READING),
    assign: (groups.of_past, groups.of_method, *_READING),
    observe: (groups.of_method, *_READING),
    extend: _READING,
    rehearse: (groups.of_analysis, groups.of_files, groups.of_running),
    estimate: (groups.of_analysis, groups.of_files, groups.of_running),
    reproduce: (),
}
for _function, _groups in _COMMANDS.items():
    app.command(cls=command_with(*_groups))(_function)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"netexp {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Experiments on people who affect each other: choose whom to treat, estimate the effect."""


def main() -> None:
    """Run the command line."""
    gc.set_threshold(200_000)  # collecting otherwise takes a fifth of scipy's and numba's import
    try:
        app(prog_name="netexp")
    finally:
        gc.freeze()  # spares a last, slow collection at exit
