"""Continuous piecewise-linear functions, for the scheduler's compiled loops.

A function is the first rows of an array of (x, value) corners in rising x. Each operation writes its result
into an array that the caller provides and returns the number of corners.
"""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.compiled import ZERO, inner

SAME_X = 1e-10
SAME_VALUE = 1e-9


@inner
def _between(f: FloatArray, left: int, x: float) -> float:
    share = (x - f[left, 0]) / (f[left + 1, 0] - f[left, 0])
    return float(f[left, 1] + share * (f[left + 1, 1] - f[left, 1]))


@inner
def value_at(f: FloatArray, first: int, stop: int, x: float) -> float:
    """The value of the function in rows `first` to `stop`; beyond either end, the value at that end."""
    if x <= f[first, 0]:
        return float(f[first, 1])
    for corner in range(first + 1, stop):
        if x < f[corner, 0]:
            return _between(f, corner - 1, x)
    return float(f[stop - 1, 1])


@inner
def append(f: FloatArray, count: int, x: float, value: float) -> int:
    """Add a corner on the right, dropping one that it repeats or that it leaves on a straight line."""
    if count and x - f[count - 1, 0] <= SAME_X:
        f[count - 1, 1] = min(f[count - 1, 1], value)
        return count
    if count > 1:
        span = x - f[count - 2, 0]
        line = (value - f[count - 2, 1]) * (f[count - 1, 0] - f[count - 2, 0])
        if abs((f[count - 1, 1] - f[count - 2, 1]) * span - line) <= SAME_VALUE * span:
            count -= 1
    f[count, 0], f[count, 1] = x, value
    return count + 1


@inner
def _steeper(f: FloatArray, i: int, g: FloatArray, j: int) -> bool:
    """Whether f's segment from corner i rises faster than g's from corner j."""
    return bool(
        (f[i + 1, 1] - f[i, 1]) * (g[j + 1, 0] - g[j, 0]) > (g[j + 1, 1] - g[j, 1]) * (f[i + 1, 0] - f[i, 0])
    )


@inner
def _convex_until(f: FloatArray, first: int, stop: int) -> int:
    """The last corner of the convex stretch that starts at `first`."""
    last = min(first + 1, stop - 1)
    while last < stop - 1 and not _steeper(f, last - 1, f, last):
        last += 1
    return last


@inner
def _convolve_convex(
    f: FloatArray, i: int, f_last: int, g: FloatArray, j: int, g_last: int, out: FloatArray
) -> int:
    """For convex stretches, the convolution is their segments in order of slope."""
    count = 0
    while True:
        out[count, 0], out[count, 1] = f[i, 0] + g[j, 0], f[i, 1] + g[j, 1]
        count += 1
        if i == f_last and j == g_last:
            return count
        if j == g_last or (i < f_last and not _steeper(f, i, g, j)):
            i += 1
        else:
            j += 1


@inner
def _lower(f: FloatArray, count: int, g: FloatArray, g_count: int, tail: FloatArray) -> int:
    """Replace f by the lower of f and g, where g starts no further left than f."""
    kept = count
    while kept > 0 and f[kept - 1, 0] >= g[0, 0] - SAME_X:
        kept -= 1
    kept = max(kept - 1, 0)
    tail_count = count - kept
    for corner in range(tail_count):
        tail[corner, 0], tail[corner, 1] = f[kept + corner, 0], f[kept + corner, 1]
    count, i, j = kept, 0, 0
    last_x, last_value, last_gap = 0.0, 0.0, np.nan
    while i < tail_count or j < g_count:
        x = min(tail[i, 0] if i < tail_count else np.inf, g[j, 0] if j < g_count else np.inf)
        if i < tail_count and tail[i, 0] - x <= SAME_X:
            ours = tail[i, 1]
            i += 1
        else:
            ours = _between(tail, i - 1, x) if 0 < i < tail_count else np.inf
        if j < g_count and g[j, 0] - x <= SAME_X:
            theirs = g[j, 1]
            j += 1
        else:
            theirs = _between(g, j - 1, x) if 0 < j < g_count else np.inf
        gap = ours - theirs
        if -np.inf < gap * last_gap < 0:
            share = last_gap / (last_gap - gap)
            count = append(f, count, last_x + share * (x - last_x), last_value + share * (ours - last_value))
        count = append(f, count, x, min(ours, theirs))
        last_x, last_value, last_gap = x, ours, gap
    return count


@inner
def convolve(f: FloatArray, first: int, stop: int, g: FloatArray, g_count: int, work: FloatArray) -> int:
    """Put min over x of f(x) + g(y − x), as a function of y, into `work[0]`. `work[1:4]` is scratch space.

    Both functions are cut into convex stretches; the result is the lowest of the stretches' convolutions.
    """
    total, partial, piece, tail = work[0], work[1], work[2], work[3]
    total_count, j = ZERO, ZERO
    while True:
        g_last = _convex_until(g, j, g_count)
        out = partial if j else total
        count, i = ZERO, first
        while True:
            f_last = _convex_until(f, i, stop)
            size = _convolve_convex(f, i, f_last, g, j, g_last, piece if count else out)
            count = _lower(out, count, piece, size, tail) if count else size
            if f_last == stop - 1:
                break
            i = f_last
        total_count = _lower(total, total_count, partial, count, tail) if j else count
        if g_last == g_count - 1:
            return total_count
        j = g_last
