"""The 1-D fused lasso by Johnson's dynamic programme (JCGS 22, 2013): exact, and O(d) in the worst case.

g(b), the derivative of the least cost of samples 0..i given x[i] = b, is increasing and piecewise linear.
Passing to the next sample clips g to ±λ, the limit of the edge between them. That drops knots at both ends and
adds two. Then b − signal[i+1] is added. Going back, x[i] is x[i+1], kept between the points at which g was clipped.

The programme runs from both ends of the signal, which two threads can share, and the halves meet at its middle sample.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import choose, fetch_add

HALVES = 2
MARGIN = 8  # knots of room beside two a sample, for a walk that looks ahead
_PROBE_SAMPLES = 64  # samples that tell which way of walking is quicker; both give the same answer


class Knots(NamedTuple):
    """For each half, from head to tail in rising order. Crossing one adds bend·b − shift to g."""

    shifts: np.ndarray  # [half, knot]
    bends: np.ndarray
    heads: np.ndarray  # [half]
    finished: np.ndarray  # one counter, of the halves


@helper
def _walk(
    slope: float, level: float, at: int, step: int, shifts: np.ndarray, bends: np.ndarray, noisy: bool
) -> tuple[float, float, int]:
    """Cross knots from `at` on, while the zero of slope·b − level lies beyond the next. A bend of 0 ends the row.

    Returns the piece that is reached, and the first knot that is left. On a `noisy` signal the number crossed cannot
    be foreseen and is seldom over three, so the first three are tried at once, with no branch.
    """
    goes_on = True
    if noisy:
        first, second, third = np.uint64(at), np.uint64(at + step), np.uint64(at + 2 * step)
        slope_1, level_1 = slope + step * bends[first], level + step * shifts[first]
        slope_2, level_2 = slope_1 + step * bends[second], level_1 + step * shifts[second]
        one = _lead(slope, level, step, shifts[first], bends[first])
        two = _lead(slope_1, level_1, step, shifts[second], bends[second])
        two = choose(one < two, one, two)
        three = _lead(slope_2, level_2, step, shifts[third], bends[third])
        goes_on = choose(two < three, two, three) > 0
        slope = choose(two > 0, slope_2, choose(one > 0, slope_1, slope))
        level = choose(two > 0, level_2, choose(one > 0, level_1, level))
        at += step * (int(one > 0) + int(two > 0))
    if goes_on:
        while _lead(slope, level, step, shifts[np.uint64(at)], bends[np.uint64(at)]) > 0:
            slope, level, at = slope + step * bends[np.uint64(at)], level + step * shifts[np.uint64(at)], at + step
    return slope, level, at


@helper
def _is_noisy(signal: np.ndarray) -> bool:
    """Whether it often turns, near its middle. White noise does at two samples in three."""
    first = max(signal.size // 2 - _PROBE_SAMPLES // 2, 1)
    stop, turns = min(first + _PROBE_SAMPLES, signal.size - 1), 0
    for i in range(first, stop):
        turns += int((signal[i] - signal[i - 1]) * (signal[i + 1] - signal[i]) < 0)
    return 4 * turns > stop - first


@helper
def _lead(slope: float, level: float, step: int, shift: float, bend: float) -> float:
    """Above 0 if level / slope lies past shift / bend, in the direction `step`. Dividing would be slower."""
    return (level * bend - slope * shift if step > 0 else slope * shift - level * bend) * bend


@helper
def _limit(lams: np.ndarray, edge: int) -> float:
    """Edge i lies between the samples i and i + 1."""
    return lams[np.uint64(edge if lams.size > 1 else 0)]


@helper
def _inwards(
    signal: np.ndarray,
    lams: np.ndarray,
    half: int,
    lows: np.ndarray,
    highs: np.ndarray,
    shifts: np.ndarray,
    bends: np.ndarray,
) -> int:
    """Take in the samples on one side of the middle one, and clip g. Returns the head; a bend of 0 marks the tail."""
    middle, noisy = signal.size // 2, _is_noisy(signal)
    start, step = (0, 1) if half == 0 else (signal.size - 1, -1)
    head = tail = shifts.size // 2
    before = 0.0  # the limit of the edge that leads to a sample
    for i in range(start, middle, step):
        at = np.uint64(i)  # unsigned indices spare numba's test for negative ones
        after = _limit(lams, i - half)
        slack, before = before - after, after
        # On the piece that is reached, g(b) + λ = slope·b − level; and from the other end, g(b) − λ.
        bends[np.uint64(tail)] = 0.0
        low_slope, low_level, head = _walk(1.0, signal[at] + slack, head, 1, shifts, bends, noisy)
        bends[np.uint64(head - 1)] = 0.0
        slope, level, last = _walk(1.0, signal[at] - slack, tail - 1, -1, shifts, bends, noisy)
        head, tail = head - 1, last + 2
        shifts[np.uint64(head)], bends[np.uint64(head)] = low_level, low_slope
        shifts[np.uint64(tail - 1)], bends[np.uint64(tail - 1)] = -level, -slope
        lows[at], highs[at] = low_level / low_slope, level / slope
    bends[tail] = 0.0
    return head


@helper
def _meeting(signal: np.ndarray, lams: np.ndarray, knots: Knots) -> float:
    """x at the middle sample: the zero of b − that sample + the clipped g of both halves."""
    shifts, bends, heads, middle = knots.shifts, knots.bends, knots.heads, signal.size // 2
    slope, level = 1.0, signal[middle]
    for half in range(HALVES):
        level += _limit(lams, middle - 1 + half) if bends[half, heads[half]] else 0.0
    while True:
        nearest, least = -1, level / slope
        for half in range(HALVES):
            if bends[half, heads[half]] and shifts[half, heads[half]] / bends[half, heads[half]] < least:
                nearest, least = half, shifts[half, heads[half]] / bends[half, heads[half]]
        if nearest < 0:
            return least
        slope, level = slope + bends[nearest, heads[nearest]], level + shifts[nearest, heads[nearest]]
        heads[nearest] += 1


@helper
def _outwards(lows: np.ndarray, highs: np.ndarray, stop: int, step: int) -> None:
    value = lows[lows.size // 2]
    for i in range(lows.size // 2 + step, stop, step):
        at = np.uint64(i)
        value = choose(value > lows[at], value, lows[at])
        value = choose(value < highs[at], value, highs[at])
        lows[at] = value


@kernel
def fuse_signal(
    tasks: Tasks,
    signal: np.ndarray,
    lams: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    knots: Knots,
) -> None:
    """Minimise ½‖signal − x‖² + Σ λ[i]·|x[i+1] − x[i]|, with one λ for each edge or one for all.

    A task is a half, and x is left in `lows`.
    """
    half = next_task(tasks)
    while half < tasks.total:
        knots.heads[half] = _inwards(signal, lams, half, lows, highs, knots.shifts[half], knots.bends[half])
        if fetch_add(knots.finished, 0, 1) == HALVES - 1:
            lows[signal.size // 2] = _meeting(signal, lams, knots)
            _outwards(lows, highs, -1, -1)
            _outwards(lows, highs, signal.size, 1)
        half = next_task(tasks)
