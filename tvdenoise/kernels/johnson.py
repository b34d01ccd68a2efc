"""The 1-D fused lasso by Johnson's dynamic programme (JCGS 22, 2013): exact, and O(d) in the worst case."""

import numpy as np

from .jit import helper, kernel
from .vector import choose

WORK, SPARE = 5, 16  # float64 items of workspace: for each sample, and on top of that
_GLANCE = 64  # samples that tell which way of walking is quicker; both give the same answer


@helper
def _walk(
    slope: float, level: float, at: int, step: int, room: int, shifts: np.ndarray, bends: np.ndarray, noisy: bool
) -> tuple[float, float, int]:
    """Cross knots from `at` on, at most `room` of them, while the zero of slope·b − level lies beyond the next.

    Returns the piece that is reached, and the number of knots crossed. On a `noisy` signal that number cannot be
    foreseen and is seldom over three, so the first three are tried at once, with no branch.
    """
    crossed, goes_on = 0, True
    if noisy:
        first, second, third = np.uint64(at), np.uint64(at + step), np.uint64(at + 2 * step)
        slope_1, level_1 = slope + step * bends[first], level + step * shifts[first]
        slope_2, level_2 = slope_1 + step * bends[second], level_1 + step * shifts[second]
        slope_3, level_3 = slope_2 + step * bends[third], level_2 + step * shifts[third]
        one = (room > 0) & _is_beyond(slope, level, step, shifts[first], bends[first])
        two = one & (room > 1) & _is_beyond(slope_1, level_1, step, shifts[second], bends[second])
        three = two & (room > 2) & _is_beyond(slope_2, level_2, step, shifts[third], bends[third])
        slope = choose(three, slope_3, choose(two, slope_2, choose(one, slope_1, slope)))
        level = choose(three, level_3, choose(two, level_2, choose(one, level_1, level)))
        crossed, goes_on = int(one) + int(two) + int(three), three
    if goes_on:
        knot = np.uint64(at + crossed * step)
        while crossed < room and _is_beyond(slope, level, step, shifts[knot], bends[knot]):
            slope, level, crossed = slope + step * bends[knot], level + step * shifts[knot], crossed + 1
            knot = np.uint64(at + crossed * step)
    return slope, level, crossed


@helper
def _is_noisy(signal: np.ndarray) -> bool:
    """Whether it often turns, near its middle. White noise does at two samples in three."""
    first = max(signal.size // 2 - _GLANCE // 2, 1)
    stop, turns = min(first + _GLANCE, signal.size - 1), 0
    for i in range(first, stop):
        turns += int((signal[i] - signal[i - 1]) * (signal[i + 1] - signal[i]) < 0)
    return 4 * turns > stop - first


@helper
def _is_beyond(slope: float, level: float, step: int, shift: float, bend: float) -> bool:
    """Whether level / slope lies past shift / bend, in the direction `step`. Dividing would be slower."""
    ahead = (level * bend - slope * shift) * bend
    return ahead > 0 if step > 0 else ahead < 0


@kernel
def fuse_signal(signal: np.ndarray, lam: float, lows: np.ndarray, work: np.ndarray) -> None:
    """Minimise ½‖signal − x‖² + λ·Σ|x[i+1] − x[i]|. x is left in `lows`.

    g(b), the derivative of the least cost of samples 0..i given x[i] = b, is increasing and piecewise linear.
    Passing to the next sample clips g to ±limit, which drops knots at both ends and adds two, and then adds
    b − signal[i+1]. The knots lie in order from head to tail. Crossing one adds bend·b − shift to g, so it lies at
    shift / bend.
    """
    n = signal.size
    highs, shifts, bends = work, work[n:], work[3 * n + SPARE // 2 :]
    # No dual can exceed this, so larger limits change nothing, except that they would swamp the signal's digits.
    ceiling = 0.0
    for i in range(n):
        ceiling += abs(signal[i] - signal[0])
    noisy = _is_noisy(signal)
    head, tail, before = n + SPARE // 4, n + SPARE // 4, 0.0
    for i in range(n):
        limit = min(lam, ceiling) if i + 1 < n else 0.0
        # On the piece that is reached, g(b) + limit = slope·b − level; and from the other end, g(b) − limit.
        slack = before - limit
        low_slope, low_level, crossed = _walk(1.0, signal[i] + slack, head, 1, tail - head, shifts, bends, noisy)
        head += crossed
        slope, level, crossed = _walk(1.0, signal[i] - slack, tail - 1, -1, tail - head, shifts, bends, noisy)
        head, tail = head - 1, tail - crossed + 1
        shifts[np.uint64(head)], bends[np.uint64(head)] = low_level, low_slope
        shifts[np.uint64(tail - 1)], bends[np.uint64(tail - 1)] = -level, -slope
        lows[i], highs[i] = low_level / low_slope, level / slope
        before = limit
    value = lows[n - 1]
    for back in range(1, n):
        at = np.uint64(n - 1 - back)  # unsigned indices spare numba's test for negative ones
        value = choose(value > lows[at], value, lows[at])
        value = choose(value < highs[at], value, highs[at])
        lows[at] = value
