"""What surrounds every command: shared groups of options, workers, warnings and errors."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from netexp._support.messages import Message, NetexpError, NetexpWarning, listing, quote, require
from netexp.cli import _output
from netexp.cli._help import show_all
from netexp.cli._options import Run, check_apart, option

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 10
_WRITTEN = {"report", "table_file", "plot"}  # every other file is an input


class Unsaid(str):
    """A default that the user did not type, so that other options may overrule it."""


def _is_given(context: typer.Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"


def _as_typed(context: typer.Context) -> str:
    """The command again, from what was parsed."""
    words = ["netexp", str(context.info_name)]
    for parameter in context.command.params:
        if not _is_given(context, str(parameter.name)):
            continue
        value = context.params[str(parameter.name)]
        flag = [word for word in parameter.opts[:1] if word.startswith("-")]
        if isinstance(value, bool):
            words += flag if value else parameter.secondary_opts
            continue
        for one in value if isinstance(value, list | tuple) else [value]:
            words += [*flag, str(one)]
    return shlex.join(words)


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
def _workers(run: Run) -> Iterator[None]:
    import joblib

    if run.jobs == 0:
        raise NetexpError("--jobs must be a number of workers, or -1 for all cores; got 0.")
    with ExitStack() as stack:
        if run.scheduler:
            stack.enter_context(_cluster(run.scheduler))
        backend = "dask" if run.scheduler else "threading"
        stack.enter_context(joblib.parallel_config(backend=backend, n_jobs=run.jobs))
        yield


@contextmanager
def _plain_warnings() -> Iterator[None]:
    def show(message: Any, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, NetexpWarning):
            _output.warning(Message(getattr(message, "code", "other"), str(message)))
        elif "tasks" not in str(message):  # joblib's remark on work cancelled by an error
            usual(message, category, *rest)

    _output.warned.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", NetexpWarning)
        usual = warnings.showwarning
        warnings.showwarning = show  # type: ignore[assignment]
        yield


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


def _check_flags(context: typer.Context, values: dict[str, Any]) -> None:
    for flag, given in context.meta.get("repeated", {}).items():
        remedy = (
            "For one with each metric, use --metrics FILE.toml."
            if flag in ("--aggregate", "--cap")
            else "Keep one."
        )
        text = f"{flag} was given as {listing(given)}, and only the last counts. {remedy}"
        _output.warning(Message("repeated_flag", text))
    files = {
        name: Path(x)
        for name, x in values.items()
        if x and (isinstance(x, Path) or name == "clusters")
    }
    for name in _WRITTEN & files.keys():
        check_apart(
            files[name],
            f"--{name.removesuffix('_file')}",
            [x for other, x in files.items() if other not in (name, "out")],
        )


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Present each dataclass argument's fields as options, and a user's mistake as one message."""
    flat = [inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)]
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(function, eval_str=True).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name], eval_str=True).parameters.values()
        else:
            flat.append(parameter)

    every_flag = option("--help-all", "Show every flag.", callback=show_all, is_eager=True)
    flat.append(
        inspect.Parameter(
            "help_all",
            inspect.Parameter.KEYWORD_ONLY,
            default=False,
            annotation=Annotated[bool, every_flag],
        )
    )

    @functools.wraps(function)
    def run(context: typer.Context, help_all: bool, **values: Any) -> None:
        _output.typed[:] = [_as_typed(context)]
        given = dict(values)
        if values.get("design") and not _is_given(context, "design"):
            values["design"] = Unsaid(values["design"])
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        try:
            with _plain_warnings(), _compile_notice(), _workers(values["run"]):
                _check_flags(context, given)
                with _output.notes_last(context.info_name == "estimate"):
                    function(**values)
        except NetexpError as error:
            _output.error(str(error))
            raise typer.Exit(2) from None
        except MemoryError:
            _output.error("Out of memory. Use fewer --jobs, or a larger machine.")
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            _output.note("Stopped. No file was left half written.")
            raise typer.Exit(130) from None

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    del run.__wrapped__
    return run
