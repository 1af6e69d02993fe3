"""What surrounds every command: its outputs' names, workers, notes, warnings and errors."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand

from netexp._support.files import check_replaceable, make_folder, mode_of
from netexp._support.findings import accepting, codes_of
from netexp._support.messages import Message, NetexpError, NetexpWarning, listing, quote, require
from netexp._support.progress import pulse
from netexp.cli import _output
from netexp.cli._typed import Typed

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 10
_WRITTEN = {
    "report": (".html", ".htm"),
    "table": (".csv", ".md", ".tex"),
    "plot": (".png", ".svg", ".pdf"),
}
_READ = (
    "network",
    "treatments",
    "plan",
    "data",
    "units",
    "clusters",
    "baseline",
    "beside",
    "metrics",
    "covariates",
    "triggered",
)


class Command(TyperCommand):
    """It lets no slip among the flags pass in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [x for word in args for x in (word.split("=", 1) if word[:2] == "--" else [word])]
        for flag in {"--weight", "--weights"} & set(words) if self.name == "estimate" else ():
            _output.error(
                f"estimate has no {flag}. For a survey's weights use --sampling-weights COLUMN. "
                "--weighted is about the strengths of ties."
            )
            raise typer.Exit(2)
        single = [p.opts[0] for p in self.params if not (p.multiple or getattr(p, "is_flag", True))]
        given = {flag: [b for a, b in pairwise(words) if a == flag] for flag in single}
        ctx.meta["repeated"] = {flag: x for flag, x in given.items() if len(set(x)) > 1}
        rest = super().parse_args(ctx, args)
        for name in (name for name in (*_READ, *_WRITTEN, "out") if ctx.params.get(name)):
            ctx.params[name] = type(ctx.params[name])(os.path.expanduser(ctx.params[name]))
        return rest


@cache
def _flags_of(group: Callable[..., None]) -> list[Any]:
    app = typer.Typer(add_completion=False)
    app.command()(group)
    return list(typer.main.get_command(app).params)


def command_with(*groups: Callable[..., None]) -> type[Command]:
    """A command that has these groups of flags after its own."""

    class WithGroups(Command):
        def __init__(self, *, params: list[Any], callback: Any, **rest: Any) -> None:
            def run(**values: Any) -> None:
                callback(**{each.name: values[each.name] for each in params})

            shared = [flag for group in groups for flag in _flags_of(group)]
            super().__init__(params=[*params, *shared], callback=run, **rest)

    return WithGroups


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    distributed = require("distributed", "dask", "--scheduler")
    from netexp._support.dask import release

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError):
        raise NetexpError(
            f"Cannot reach a Dask scheduler at {quote(address)}. Start one with `dask scheduler` "
            "and give the address that it prints, or leave out --scheduler."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise NetexpError(
                f"The scheduler at {address} has no workers. "
                f"Start some with `dask worker {address}`."
            ) from None
        try:
            yield
        finally:
            release(client)


@contextmanager
def _compile_notice() -> Iterator[None]:
    """Tell someone who is watching why a first run is slow."""
    from numba.core import event

    class Notice(event.Listener):
        due = sys.stderr.isatty()

        def on_start(self, _: Any) -> None:
            if self.due:
                self.due = False
                _output.note(
                    "Compiling kernels on first use, which can take up to a minute.", now=True
                )

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


def _check_apart(output: Path, flag: str, inputs: list[Path]) -> None:
    """No output replaces an input or a plan's file, or becomes a part of a log."""
    whole = output.resolve()
    of_a_plan = (whole.parent / "plan.netexp").exists() and whole.name.lower() == "assignment.csv"
    for path in inputs:
        is_log = path.is_dir() and not (path / "plan.netexp").exists()
        same = path.exists() and output.exists() and path.samefile(output)
        matched = not path.exists() and whole.match(str(path.resolve()))
        if (
            same
            or matched
            or of_a_plan
            or (is_log and whole.is_relative_to(path.resolve()) and output.suffix == ".csv")
        ):
            what = "a plan's own sheet" if of_a_plan else f"an input of this command, {path}"
            raise NetexpError(f"{flag} {output} would replace or join {what}. Choose another name.")


def _check_flags(context: typer.Context, values: dict[str, Any]) -> None:
    """Refuse before the work, not after it."""
    for flag, given in context.meta.get("repeated", {}).items():
        by_metric = flag in ("--aggregate", "--cap")
        remedy = "For one with each metric, use --metrics FILE.toml." if by_metric else "Keep one."
        text = f"{flag} was given as {listing(given)}, and only the last counts. {remedy}"
        _output.warning(Message("repeated_flag", text))
    for name in _WRITTEN.keys() & values.keys():
        path, flag = Path(values[name]), f"--{name}"
        others = [Path(values[x]) for x in (*_READ, *_WRITTEN) if x in values and x != name]
        _check_apart(path, flag, others)
        if name != "table":
            require("matplotlib", "plot", flag)
        if path.suffix.lower() not in _WRITTEN[name] or path.is_dir():
            raise NetexpError(
                f"{flag} needs a file name that ends in {listing(_WRITTEN[name])}; got {path}."
            )
        check_replaceable(path, "force" in values)
        make_folder(path.parent)


@contextmanager
def _as_private_as_inputs(values: dict[str, Any]) -> Iterator[None]:
    """What a command writes is closed to whoever may not read all that it was given."""
    modes = [mode_of(values[name]) for name in _READ if name in values]
    closed = sum(0o7 << shift for shift in (0, 3) if not all(x >> shift & 0o4 for x in modes))
    usual = os.umask(0o077)
    os.umask(usual | closed)
    try:
        yield
    finally:
        os.umask(usual)


@contextmanager
def _workers(jobs: int, scheduler: str | None) -> Iterator[None]:
    import joblib

    if jobs == 0:
        raise NetexpError("--jobs must be a number of workers, or -1 for all cores; got 0.")
    with ExitStack() as stack:
        if scheduler:
            stack.enter_context(_cluster(scheduler))
        stack.enter_context(
            joblib.parallel_config("dask" if scheduler else "threading", n_jobs=jobs)
        )
        yield


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _output.note(record.getMessage())


@contextmanager
def _printing_notes_and_warnings() -> Iterator[None]:
    def show(message: Any, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, NetexpWarning):
            _output.warning(message.args[0])
        elif "tasks" not in str(message):  # joblib's remark on work cancelled by an error
            usual(message, category, *rest)

    logger = logging.getLogger("netexp")
    logger.addHandler(notes := _Notes())
    logger.setLevel(logging.INFO)
    _output.warned.clear()
    with warnings.catch_warnings(), ExitStack() as afterwards:
        afterwards.callback(logger.removeHandler, notes)
        warnings.simplefilter("always", NetexpWarning)
        usual = warnings.showwarning
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def running(context: typer.Context) -> Iterator[Typed]:
    """A user's mistake becomes one message, and an exit status."""
    typed = Typed(context)
    workers = _workers(typed.values.get("jobs", -1), typed.values.get("scheduler"))
    try:
        with (
            pulse.watching(),
            _printing_notes_and_warnings(),
            _compile_notice(),
            workers,
            _as_private_as_inputs(typed.values),
            accepting(typed.values.get("accept")) as found,
        ):
            _check_flags(context, typed.values)
            yield typed
            for code in sorted(found.accept - {*codes_of(found.accepted)}):
                _output.note(f"There was no finding {code} to accept.")
    except NetexpError as error:
        _output.error(str(error))
        raise typer.Exit(2) from None
    except MemoryError:
        _output.error("Out of memory. Use fewer --jobs, or a larger machine.")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        _output.note("Stopped. No file was left half written.")
        raise typer.Exit(130) from None
