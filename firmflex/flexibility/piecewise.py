"""Continuous piecewise-linear functions, for the scheduler's compiled loops.

A function is the first rows of an array of corners in rising x. A corner has its x, its value, and the slope
to its right, which is infinite at the last one. Each operation writes its result into an array that the
caller provides and returns the number of corners.
"""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.compiled import ZERO, leaf

X, VALUE, SLOPE = range(3)
SAME_X = 1e-10
SAME_VALUE = SAME_SLOPE = 1e-9


@leaf
def corner_before(f: FloatArray, first: int, stop: int, x: float) -> int:
    """The last corner at or left of x in rows `first` to `stop`, or else the first."""
    while first + 1 < stop and f[first + 1, X] <= x:
        first += 1
    return first


@leaf
def value_from(f: FloatArray, corner: int, x: float) -> float:
    """The value on the segment that starts at a corner; beyond either end, the value at that end."""
    rise = f[corner, SLOPE] * (x - f[corner, X]) if x > f[corner, X] and f[corner, SLOPE] < np.inf else 0.0
    return float(f[corner, VALUE] + rise)


@leaf
def append(f: FloatArray, count: int, x: float, value: float, slope: float) -> int:
    """Add a corner on the right, in place of one that it repeats, unless the line goes straight on."""
    if count and x - f[count - 1, X] <= SAME_X:
        count -= 1
    if count and abs(slope - f[count - 1, SLOPE]) <= SAME_SLOPE:
        return count
    f[count, X], f[count, VALUE], f[count, SLOPE] = x, value, slope
    return count + 1


@leaf
def _lower(f: FloatArray, count: int, g: FloatArray, g_count: int, tail: FloatArray) -> int:
    """Replace f by the lower of f and g, where g starts within f and ends no further left."""
    x, kept = g[0, X], count
    while kept > 1 and f[kept - 1, X] > x:
        kept -= 1
    f_last = count - kept
    for corner in range(f_last + 1):
        for column in range(3):
            tail[corner, column] = f[kept - 1 + corner, column]
    count, i, j = kept, 0, 0
    while j < g_count - 1:
        end, slope = g[j + 1, X], g[j, SLOPE]
        value = g[j, VALUE] + slope * (x - g[j, X])
        if i < f_last:
            end, other = min(end, tail[i + 1, X]), tail[i, SLOPE]
            gap = tail[i, VALUE] + other * (x - tail[i, X]) - value
            last_gap = gap + (other - slope) * (end - x)
            crosses = min(gap, last_gap) < -SAME_VALUE and max(gap, last_gap) > SAME_VALUE
            if (gap if crosses else gap + last_gap) < 0:
                value, slope, other = value + gap, other, slope
            if crosses:
                count = append(f, count, x, value, slope)
                run = (end - x) * gap / (gap - last_gap)
                x, value, slope = x + run, value + slope * run, other
            i += not tail[i + 1, X] > end
        count = append(f, count, x, value, slope)
        j += not g[j + 1, X] > end
        x = end
    return append(f, count, g[j, X], g[j, VALUE], np.inf)


@leaf
def _convolve_stretch(
    f: FloatArray, i: int, f_last: int, g: FloatArray, g_first: int, g_last: int, out: FloatArray
) -> tuple[int, int]:
    """Merge the segments of f from corner i with those of a convex g, in order of slope.

    That is their convolution, even past a concave corner of f, until f falls below a slope of g that is
    already merged. Returns the number of corners, and the corner of f at which it stopped.
    """
    count, j, merged = 0, g_first, -np.inf
    while True:
        ours = f[i, SLOPE] if i < f_last and f[i, SLOPE] >= merged else np.inf
        theirs = g[j, SLOPE] if j < g_last else np.inf
        out[count, X], out[count, VALUE] = f[i, X] + g[j, X], f[i, VALUE] + g[j, VALUE]
        out[count, SLOPE] = min(ours, theirs)
        count += 1
        if theirs < ours:
            j, merged = j + 1, theirs
        elif ours < np.inf:
            i += 1
        else:
            return count, i


@leaf
def convolve(f: FloatArray, count: int, g: FloatArray, g_count: int, work: FloatArray) -> int:
    """Put min over x of f(x) + g(y − x), as a function of y, into `work[0]`. `work[1:4]` is scratch space.

    Both functions are cut into stretches; the result is the lowest of the stretches' convolutions.
    """
    total, partial, piece, tail = work[0], work[1], work[2], work[3]
    total_count, j = ZERO, ZERO
    while True:
        g_last = min(j + 1, g_count - 1)
        while g_last < g_count - 1 and g[g_last, SLOPE] >= g[g_last - 1, SLOPE]:
            g_last += 1
        out = partial if j else total
        out_count, i = ZERO, ZERO
        while True:
            size, i = _convolve_stretch(f, i, count - 1, g, j, g_last, piece if out_count else out)
            out_count = _lower(out, out_count, piece, size, tail) if out_count else size
            # A slope that is not a number must not keep the loop on one corner for ever.
            if i == count - 1 or not f[i, SLOPE] < np.inf:
                break
        total_count = _lower(total, total_count, partial, out_count, tail) if j else out_count
        if g_last == g_count - 1:
            return total_count
        j = g_last
