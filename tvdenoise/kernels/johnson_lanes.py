"""Johnson's dynamic programme (see `johnson`) on LANES lines at once.

Each sample of a line must wait for the one before it. So the lines take turns, a sample each, and the processor works
on several at once. Here every knot can be tried without the ones before it, so most walks are one short comparison.

After t samples with the sum S, a piece of g is (t − birth)·b − (S − level), and piece k lies to the left of knot k.
Those sums lose digits in proportion to a line's length, which a picture can spare.
"""

from typing import NamedTuple

import numpy as np

from ..jit import helper
from ..jit.vector import (
    FEW,
    LANES,
    Vector,
    bits,
    convert,
    full,
    leading_zeros,
    load,
    load_few,
    maximum,
    minimum,
    store,
    trailing_zeros,
    where,
    widen,
)
from .active_set import Strip

PLACE, BIRTH, LEVEL = COLUMNS = range(3)
MARGIN = 3 * LANES  # knots of room beside two a sample, so that a vector can be read beyond either end


class LaneKnots(NamedTuple):
    """Working memory. The first axis of each array is the thread's."""

    table: np.ndarray  # [column, knot]: each line has an equal part of the knots, and starts in the middle of it
    ends: np.ndarray  # [head or tail, lane]
    clips: np.ndarray  # [low or high, sample·LANES + lane]: the points at which g was clipped


class _Pieces(NamedTuple):
    places: np.ndarray
    births: np.ndarray
    levels: np.ndarray


@helper
def _heights(pieces: _Pieces, first: int, time: float) -> Vector:
    """g + S at a FEW knots."""
    return (time - load_few(pieces.births, first)) * load_few(pieces.places, first) + load_few(pieces.levels, first)


@helper
def _from_head(pieces: _Pieces, time: float, floor: float, head: int, tail: int) -> int:
    """The first knot at which g + S is at least `floor`, or else `tail`."""
    while True:
        crossed = trailing_zeros(bits(_heights(pieces, head, time) >= floor) | 1 << FEW)
        head = min(head + crossed, tail)
        if crossed < FEW or head == tail:
            return head


@helper
def _from_tail(pieces: _Pieces, time: float, ceiling: float, head: int, tail: int) -> int:
    """One past the last knot at which g + S is at most `ceiling`, or else `head`."""
    while True:
        crossed = leading_zeros(bits(ceiling >= _heights(pieces, tail - FEW, time))) - (LANES - FEW)
        tail = max(tail - crossed, head)
        if crossed < FEW or head == tail:
            return tail


@helper
def fuse_lanes(strip: Strip, knots: LaneKnots, thread: int) -> None:
    """Find the strip's exact dual."""
    n, signal, dual, dual_step, limits, limit_step = strip
    table, heads, tails = knots.table[thread], knots.ends[thread, 0], knots.ends[thread, 1]
    places, births, levels = pieces = _Pieces(table[PLACE], table[BIRTH], table[LEVEL])
    lows, highs, room = knots.clips[thread, 0], knots.clips[thread, 1], table.shape[1] // LANES
    for lane in range(LANES):
        middle = lane * room + room // 2
        heads[lane], tails[lane], births[middle], levels[middle] = middle, middle, 0.0, 0.0
    # No dual can exceed this, so larger limits change nothing, except that they would swamp the signal's digits.
    added = largest = zero = full(lows, 0)
    for i in range(n):
        largest += abs(widen(load(signal, i * LANES) - load(signal, 0)))
    for i in range(n):
        limit = minimum(widen(load(limits, i * limit_step)), largest) if i + 1 < n else zero
        added += widen(load(signal, i * LANES))
        store(lows, i * LANES, added - limit)
        store(highs, i * LANES, added + limit)
        time = i + 1.0
        for lane in range(LANES):
            at = np.uint64(i * LANES + lane)  # unsigned indices spare numba's test for negative ones
            floor, ceiling = lows[at], highs[at]
            head = _from_head(pieces, time, floor, heads[lane], tails[lane])
            tail = _from_tail(pieces, time, ceiling, head, tails[lane])
            low = (floor - levels[np.uint64(head)]) / (time - births[np.uint64(head)])
            high = (ceiling - levels[np.uint64(tail)]) / (time - births[np.uint64(tail)])
            first, last, beyond = np.uint64(head - 1), np.uint64(tail), np.uint64(tail + 1)
            places[first], births[first], levels[first] = low, time, floor
            places[last], births[beyond], levels[beyond] = high, time, ceiling
            heads[lane], tails[lane], lows[at], highs[at] = head - 1, tail + 1, low, high

    value = load(lows, (n - 1) * LANES)
    flux = widen(load(signal, (n - 1) * LANES)) - value
    for i in range(n - 2, -1, -1):
        limit, below, above = widen(load(limits, i * limit_step)), load(lows, i * LANES), load(highs, i * LANES)
        # A jump's dual must be exactly its limit, whatever the sum's rounding: that marks it as a jump.
        flux = minimum(maximum(flux, -limit), limit)
        flux = where(limit > largest, flux, where(value > above, limit, where(below > value, -limit, flux)))
        store(dual, i * dual_step, convert(flux, dual))
        value = minimum(maximum(value, below), above)
        flux += widen(load(signal, i * LANES)) - value
