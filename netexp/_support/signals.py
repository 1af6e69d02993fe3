"""What happens when the program is told to stop.

Python runs a signal's handler wherever the main thread happens to be. That may be a callback from
LLVM, which swallows an exception and then crashes. So no handler here raises one.
"""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def _handled(number: int, handler: Callable[..., object]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # handlers never run here
        yield
        return
    usual = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Python's handlers of Ctrl-C and SIGTERM until the block ends."""
    with ExitStack() as afterwards, ExitStack() as held:
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(signal.getsignal(number)):
                held.enter_context(
                    _handled(number, lambda sent, _: afterwards.callback(signal.raise_signal, sent))
                )
        yield


@contextmanager
def on_sigterm(tidy: Callable[[], None]) -> Iterator[None]:
    """Call ``tidy`` before SIGTERM ends the program. A program's own handler is left in charge."""

    def stop(number: int, _: object) -> None:
        try:
            tidy()
        finally:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
            os._exit(128 + number)  # a container's first process outlives the signal

    with ExitStack() as stack:
        if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            stack.enter_context(_handled(signal.SIGTERM, stop))
        yield
