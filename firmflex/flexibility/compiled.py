"""Compile a loop over devices, and run it on all cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Work is split at multiples of this, so sums taken block by block do not depend on the number of cores.
BLOCK_ROWS = 256
# Passing a plain 0 makes numba compile the callee a second time, for that constant.
ZERO = cast(int, np.int64(0))


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def lean_kernel(function: Function) -> Function:
    """A `kernel` that makes no array and returns none. It counts no references, which is faster."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Leaving out its Python entry point saves compile time."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def leaf(function: Function) -> Function:
    """An `inner` function that makes no array and returns none, and so need not count references to them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


@cache
def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, hence one pool for each process."""
    return ThreadPoolExecutor(cores(), thread_name_prefix="firmflex-kernel")


def over_rows(loop: Callable[..., None], rows: int, *arguments: object) -> None:
    """Call `loop(first, stop, *arguments)` on ranges that together cover all rows.

    Plain threads, since numba's `prange` compiles far more slowly and is unsafe to call from two threads.
    """
    if rows <= 2 * BLOCK_ROWS:
        loop(0, rows, *arguments)
        return
    share = -(-rows // (cores() * BLOCK_ROWS)) * BLOCK_ROWS
    others = [
        _threads(os.getpid()).submit(loop, first, min(first + share, rows), *arguments)
        for first in range(share, rows, share)
    ]
    loop(0, min(share, rows), *arguments)
    for other in others:
        other.result()
