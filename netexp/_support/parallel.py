"""Long work, in seeded chunks on any workers."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any

from netexp._support.messages import NetexpError, quote
from netexp._support.progress import progress
from netexp._support.types import T

_inside_chunk: ContextVar[bool] = ContextVar("netexp_inside_chunk", default=False)


class Resident:
    """Marks a large immutable object, which a cluster's workers receive once and keep."""


def split_draws(start: int, stop: int, per_chunk: float) -> list[range]:
    """Cut draws ``start`` to ``stop`` into consecutive chunks."""
    step = max(1, int(per_chunk))
    return [range(first, min(first + step, stop)) for first in range(start, stop, step)]


def _run_chunk(work: Callable[[Any, Any], T], shared: Any, chunk: Any) -> T:
    token = _inside_chunk.set(True)
    try:
        return work(shared, chunk)
    finally:
        _inside_chunk.reset(token)


@contextmanager
def meanwhile(work: Callable[[], Any] | None, n_jobs: int | None) -> Iterator[None]:
    """Get ahead with some work on a spare core, if there is one. Whoever needs its result asks
    for it again, and then meets any error.
    """
    from joblib import effective_n_jobs

    if work is None or effective_n_jobs(n_jobs) < 2:
        yield
        return

    def quietly() -> None:
        with suppress(Exception):
            _run_chunk(lambda *_: work(), None, None)

    thread = threading.Thread(target=quietly, daemon=True)  # so that Ctrl-C need not wait
    thread.start()
    yield
    thread.join()


def in_threads(work: Callable[[Any], T], items: Sequence[Any], label: str) -> list[T]:
    """On this machine's workers, for work on data that should not travel."""
    from joblib import parallel_config
    from joblib.parallel import get_active_backend

    with parallel_config("threading", n_jobs=get_active_backend()[1]):
        return list(run_chunks(lambda _, item: work(item), None, items, label=label))


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def run_chunks(
    work: Callable[[Any, Any], T],
    shared: Any,
    chunks: Sequence[Any],
    *,
    n_jobs: int | None = None,
    label: str | None = None,
    holds_gil: bool = False,
) -> Iterator[T]:
    """Yield ``work(shared, chunk)`` for each chunk, in order. Nested calls run in place.

    Work that ``holds_gil`` is spread over processes only, as threads would wait for each other.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise NetexpError(
            f"n_jobs must be a number of workers, -1 for all cores, or None; got {quote(n_jobs)}."
        )
    if _inside_chunk.get():
        yield from (work(shared, chunk) for chunk in chunks)
        return
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    with ExitStack() as stack:
        advance = stack.enter_context(progress(label, len(chunks)))
        backend, configured = get_active_backend()
        client = getattr(backend, "client", None)
        workers = n_jobs or configured  # preferring threads would otherwise forget the setting
        if client is not None and backend.effective_n_jobs(workers) > 1:  # else joblib stays here
            from netexp._support.dask import resident

            work, shared = stack.enter_context(resident(client, work, shared, Resident))
        stack.enter_context(_blas().limit(limits=1))  # its threads would fight the workers
        streams = getattr(backend, "supports_return_generator", False)
        if holds_gil and getattr(get_active_backend(prefer="threads")[0], "uses_threads", False):
            workers = 1
        results = Parallel(
            n_jobs=workers,
            prefer="threads",
            return_as="generator" if streams else "list",
            batch_size=1,
        )(delayed(_run_chunk)(work, shared, chunk) for chunk in chunks)
        for result in stack.enter_context(closing(results)) if streams else results:
            advance()
            yield result
