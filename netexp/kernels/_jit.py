"""How every kernel is compiled, and the random numbers that kernels use."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from netexp._support.files import uninterrupted
from netexp._support.types import Array

_WORTH_COMPILING = 30_000  # entries of its arguments, which Python passes in a tenth of a second


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, cache on disk, and release the GIL so that threads can share work."""
    # Wrappers that nobody calls take a tenth of the time to compile.
    wrappers: Any = {"no_cfunc_wrapper": True, "no_cpython_wrapper": function.__name__[0] == "_"}
    compiled: Any = njit(nogil=True, error_model="numpy", **wrappers)(function)
    if hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT leaves it as it is
        compiled.compile = uninterrupted()(compiled.compile)  # which also loads from the cache
        with suppress(RuntimeError):  # this is cache=True, but for where no folder can be written
            compiled.enable_caching()
    return compiled


def one_pass(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that Python runs on small inputs, until compiling it would have been quicker.

    It must count in whole numbers alone, so that both give the same, and call no other kernel.
    """
    compiled = kernel(function)
    spent = 0

    @wraps(function)
    def run(*args: Any) -> Any:
        nonlocal spent
        spent += sum(np.size(arg) for arg in args)
        return (compiled if spent > _WORTH_COMPILING else interpreted(function))(*args)

    run.compiled = compiled  # type: ignore[attr-defined]
    return run


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    return FunctionType(function.__code__, function.__globals__ | {"prefetch": lambda *_: None})


_intrinsic: Any = intrinsic  # numba's types count the hidden first argument


@_intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask the processor for ``array.flat[offset]``, ahead of its use. It never faults."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.gep(data, [context.cast(builder, args[1], offset, types.int64)])
        pointer = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        form = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], form)
        builder.call(hint, [builder.bitcast(address, pointer), word(0), word(3), word(1)])

    return types.void(array, offset), emit


@kernel
def random_bits(seed: int, counter: int) -> np.uint64:
    """Output number ``counter`` of the SplitMix64 stream ``seed`` (Steele, Lea and Flood 2014).

    A unit's random number is thus the same whenever, and in whichever thread, it is asked for.
    """
    x = np.uint64(seed) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def child_seed(seed: int, number: int) -> np.int64:
    return np.int64(random_bits(seed, number) >> np.uint64(1))


@kernel
def uniform(seed: int, counter: int) -> float:
    """Strictly between 0 and 1."""
    return (float(np.int64(random_bits(seed, counter) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def shuffled(n: int, seed: int) -> Array:
    """0 to n - 1 in random order."""
    order = np.empty(n, np.uint32)
    for i in range(n):
        j = min(int(uniform(seed, i) * (i + 1)), i)
        order[i] = order[j]
        order[j] = i
    return order
