"""The 1-D fused lasso by Johnson's dynamic programme (JCGS 22, 2013): exact, and O(d) in the worst case."""

import numpy as np

from .jit import helper, kernel

WORK = 5  # float64 items of workspace a sample


@helper
def fuse(signal: np.ndarray, limits: np.ndarray, lows: np.ndarray, work: np.ndarray) -> None:
    """Minimise ½‖signal − x‖² + Σ limits[i]·|x[i+1] − x[i]|. x is left in `lows`. One limit stands for all.

    g(b), the derivative of the least cost of samples 0..i given x[i] = b, is increasing and piecewise linear.
    Passing to the next sample clips g to ±limit, which drops knots at both ends and adds two, and then adds
    b − signal[i+1]. The knots lie in order from head to tail. Crossing one adds bend·b − shift to g, so it lies at
    shift / bend; the walks compare that without dividing, which keeps divisions off the critical path.
    """
    one, n = np.uint64(1), np.uint64(signal.size)  # unsigned indices spare numba's test for negative ones
    highs, shifts, bends = work, work[signal.size :], work[3 * signal.size :]
    # No dual can exceed this, so larger limits change nothing, except that they would swamp the signal's digits.
    ceiling = 0.0
    for i in range(n):
        ceiling += abs(signal[i] - signal[0])
    head, tail, before = n, n, 0.0
    for i in range(n):
        limit = float(limits[i if limits.size > 1 else one - one]) if i + one < n else 0.0
        limit = limit if limit < ceiling else ceiling
        # On the piece reached so far, g(b) + limit = slope·b − level.
        slope, level = 1.0, signal[i] + (before - limit)
        while head < tail and (slope * shifts[head] - level * bends[head]) * bends[head] < 0:
            slope += bends[head]
            level += shifts[head]
            head += one
        low_level, low_slope = level, slope
        # From the other end, g(b) − limit = slope·b − level.
        slope, level = 1.0, signal[i] - (before - limit)
        while head < tail and (slope * shifts[tail - one] - level * bends[tail - one]) * bends[tail - one] > 0:
            tail -= one
            slope -= bends[tail]
            level -= shifts[tail]
        head -= one
        shifts[head], bends[head] = low_level, low_slope
        shifts[tail], bends[tail] = -level, -slope
        tail += one
        lows[i], highs[i] = low_level / low_slope, level / slope
        before = limit
    value = lows[n - one]
    for back in range(one, n):
        at = n - one - back
        low, high = lows[at], highs[at]
        value = value if value > low else low
        value = value if value < high else high
        lows[at] = value


@kernel
def fuse_signal(signal: np.ndarray, limits: np.ndarray, lows: np.ndarray, work: np.ndarray) -> None:
    fuse(signal, limits, lows, work)
