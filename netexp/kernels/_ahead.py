"""Compiling the slowest kernels in a second process, when a comparison is the first thing run."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from netexp.kernels._clustering import add_three_nets
from netexp.kernels._jit import awaits_compiling

# It needs numba alone, so it starts quickly. Its arrays are typed as the real ones.
_ISOLATION = """
import gc, sys
gc.disable()
sys.path.insert(0, sys.argv[1])
import numpy as np
from netexp._support.checks import frozen
from netexp.kernels import Neighbourhoods, add_three_nets, set_clocks
rows = frozen([0, 0, 0], np.uint32), frozen([], np.uint32)
hoods = Neighbourhoods(*rows, np.array([[0] * 4, [1] * 4], np.uint32))
clocks = set_clocks(frozen([0.0, 0.0]))
add_three_nets(np.zeros((3, 2)), hoods, rows, clocks, True, 0, (0, 1))
"""
_running: list[subprocess.Popen[bytes]] = []


@contextmanager
def compiling_ahead() -> Iterator[subprocess.Popen[bytes] | None]:
    """The process that fills the cache with the isolation and the 3-nets, if they are due."""
    spare_core = (os.cpu_count() or 1) > 1 and not getattr(sys, "frozen", False)
    with ExitStack() as stack:
        if spare_core and not _running and awaits_compiling(add_three_nets):
            words = [sys.executable, "-c", _ISOLATION, str(Path(__file__).parents[2])]
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                helper = subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet)
                _running.append(stack.enter_context(helper))
                stack.callback(_running.clear)
                stack.callback(helper.kill)  # if the comparison never came to need it
        yield _running[0] if _running else None
