"""Help that fits a screen, and a reading of the flags that lets no slip pass in silence."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import typer
from typer.core import TyperCommand

from netexp.cli import _output

_WIDTH = 100
_NETWORK = "--directed --units --groups --id --coordinates --two-sided"
_LIMITS = "--strata --budget --eligible"
_DESIGN = "--design --arms --shares --levels"
_OVER_TIME = "--ramp --switchback --length --start --planned"
# What most users of a command need, by job.
USUAL = {
    "inspect": {"The network": f"{_NETWORK} --source --target --reverse", "Output": "--json"},
    "compare": {
        "The network": _NETWORK,
        "Your data": "--baseline --outcome --time --lift",
        "The trial": f"--arms {_LIMITS}",
        "Output": "--report --seed --json",
    },
    "power": {
        "The network": _NETWORK,
        "The outcome": "--sd --icc --baseline --outcome --time --effect",
        "The trial": f"{_DESIGN} --planned --take-up --attrition {_LIMITS}",
        "Output": "--power --plot --seed --json",
    },
    "assign": {
        "The network": _NETWORK,
        "The design": f"{_DESIGN} --beside {_LIMITS}",
        "Over time": _OVER_TIME,
        "Output": "--out --report --seed --force --json",
    },
    "observe": {
        "The network": _NETWORK,
        "The draw": "--treated --control --design --cluster --strata --pair --saturation",
        "Over time": "--time --start --length",
        "Output": "--out --force --json",
    },
    "extend": {"The network": _NETWORK, "Output": "--out --force --json"},
    "estimate": {
        "What to measure": "--id --outcome --ratio --quantile --metrics --by --take-up --against",
        "From a log": "--time --start --end --aggregate --planned",
        "Adjustment": "--covariates --covariate --cap --sampling-weights --missing --absent",
        "The method": "--estimator --carry-over --level --test",
        "Output": "--report --table --json",
    },
}
_MEANT = {"--weight": "--sampling-weights", "--weights": "--sampling-weights"}  # in estimate


def _entry(parameter: Any) -> Iterator[str]:
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if not names.startswith("-"):
        names = str(parameter.metavar)
    elif not parameter.is_flag:
        names += f" {parameter.metavar or 'VALUE'}"
    text = getattr(parameter, "help", None) or ""
    default = parameter.default
    if parameter.required and names.startswith("-"):
        text += " Required."
    elif (
        isinstance(default, str | int | float)
        and not isinstance(default, bool)
        and "default" not in text
    ):
        text += f" Default: {default}."
    indents = {"initial_indent": f"  {names:26} ", "subsequent_indent": " " * 29}
    yield from textwrap.wrap(text, _WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def help_text(command: Any, *, whole: bool) -> str:
    arguments = [p for p in command.params if not p.opts[0].startswith("-")]
    options = {p.opts[0]: p for p in command.params if p not in arguments}
    usual = None if whole else USUAL.get(command.name)
    panels: dict[str, list[Any]] = {}
    for title, flags in (usual or {}).items():
        panels[title] = [options[flag] for flag in flags.split()]
    for option in () if usual else options.values():
        panels.setdefault(getattr(option, "rich_help_panel", None) or "Options", []).append(option)
    usage = ["Usage: netexp", command.name, *(str(p.metavar) for p in arguments), "[OPTIONS]"]
    lines = [" ".join(usage), "", command.help.strip()]
    for title, parameters in ({"Arguments": arguments} | panels).items():
        lines += (
            ["", title, *(line for p in parameters for line in _entry(p))] if parameters else []
        )
    if usual:
        lines += ["", f"netexp {command.name} --help-all shows all {len(options)} flags."]
    return "\n".join(lines)


def show_all(context: typer.Context, asked: bool) -> None:
    if asked:
        print(help_text(context.command, whole=True))
        raise typer.Exit


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write(help_text(self, whole=False))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [
            part for word in args for part in (word.split("=", 1) if word[:2] == "--" else [word])
        ]
        for flag in (flag for flag in words if flag in _MEANT and self.name == "estimate"):
            _output.error(
                f"estimate has no {flag}. For a survey's weights use {_MEANT[flag]} COLUMN. "
                "--weighted is about the strengths of ties."
            )
            raise typer.Exit(2)
        single = [p.opts[0] for p in self.params if not (p.multiple or getattr(p, "is_flag", True))]
        given = {flag: [b for a, b in pairwise(words) if a == flag] for flag in single}
        ctx.meta["repeated"] = {flag: x for flag, x in given.items() if len(set(x)) > 1}
        return super().parse_args(ctx, args)
