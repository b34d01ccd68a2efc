"""Solve the 1-D fused lasso along every line of one axis, LANES lines (a strip) at a time.

A strip is copied into scratch memory, one line a lane, solved there while it stays in the cache, and its dual is
copied back. Rows and columns differ only in that rows are transposed, a square at a time, on the way in and out.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import LANES, full, load, prefetch, store, transpose
from .active_set import ENERGY, MOVEMENT, UNSETTLED, Effort, Strip, settle
from .johnson_lanes import LaneKnots, fuse_lanes

SIGNAL, DUAL, MEANS, LIMITS = PARTS = range(4)  # of a thread's scratch
_AHEAD = 32  # samples; the processor's own prefetching follows neither sixteen rows nor one column


class Strips(NamedTuple):
    """The lines along one axis, and their problem: the signal is data − Σ factor·Dᵀ(some other axis's dual)."""

    starts: np.ndarray  # the first item of each strip
    length: int
    stride: int  # from one sample of a line to the next
    pitch: int
    limit: float  # λ on this axis
    weights: np.ndarray  # of the edges along this axis; empty if all are 1
    data: np.ndarray
    duals: np.ndarray  # all dual fields, one after another
    terms: np.ndarray  # [term]: where the other dual begins in `duals`, and the stride of its axis
    factors: np.ndarray  # [term]
    source: int  # where this axis's dual begins in `duals`
    target: int  # and where its new value goes


@helper
def _gather(strips: Strips, start: int, scratch: np.ndarray) -> None:
    n, stride, duals, size = strips.length, strips.stride, strips.duals, scratch.shape[1]
    across, ahead = stride == 1, _AHEAD * stride
    step = strips.pitch if across else stride
    for first in range(0, n, LANES):
        corner, to = start + first * stride, first * LANES
        rows = LANES if across or n - first > LANES else n - first
        for row in range(rows):
            at = corner + row * step
            prefetch(strips.data, at + ahead)
            prefetch(duals, at + ahead + strips.source)
            store(scratch, SIGNAL * size + to + row * LANES, load(strips.data, at))
            store(scratch, DUAL * size + to + row * LANES, load(duals, at + strips.source))
        for term in range(strips.terms.shape[0]):
            field, back, factor = strips.terms[term, 0], strips.terms[term, 1], strips.factors[term]
            for row in range(rows):
                at, place = field + corner + row * step, SIGNAL * size + to + row * LANES
                prefetch(duals, at + ahead)
                store(scratch, place, load(scratch, place) + (load(duals, at) - load(duals, at - back)) * factor)
        for row in range(rows if strips.weights.size else 0):
            at = corner + row * step
            prefetch(strips.weights, at + ahead)
            store(scratch, LIMITS * size + to + row * LANES, load(strips.weights, at) * strips.limit)
        if across:
            for part in range(4 if strips.weights.size else 2):
                if part != MEANS:
                    transpose(scratch, part * size + first * LANES)


@helper
def _scatter(strips: Strips, start: int, dual: np.ndarray) -> None:
    n, stride = strips.length, strips.stride
    across = stride == 1
    for first in range(0, n, LANES):
        if across:
            transpose(dual, first * LANES)
        for row in range(LANES if across or n - first > LANES else n - first):
            at = strips.target + start + first * stride + row * (strips.pitch if across else stride)
            prefetch(strips.duals, at + _AHEAD * stride)
            store(strips.duals, at, load(dual, (first + row) * LANES))


@helper
def _strip_in(scratch: np.ndarray, strips: Strips) -> Strip:
    store(scratch, LIMITS * scratch.shape[1], full(scratch, strips.limit))
    limit_step = LANES if strips.weights.size else 0
    return Strip(strips.length, scratch[SIGNAL], scratch[DUAL], LANES, scratch[LIMITS], limit_step)


@kernel
def sweep_strips(
    tasks: Tasks,
    strips: Strips,
    scratches: np.ndarray,
    effort: Effort,
    outcomes: np.ndarray,
) -> None:
    """Sweep each strip, and fill in `outcomes[which, strip]`."""
    scratch = scratches[tasks.thread]
    strip = _strip_in(scratch, strips)
    task = next_task(tasks)
    while task < tasks.total:
        _gather(strips, strips.starts[task], scratch)
        outcome = settle(strip, scratch[MEANS], effort, strip.signal, strip.dual)
        outcomes[MOVEMENT, task], outcomes[ENERGY, task], outcomes[UNSETTLED, task] = outcome
        _scatter(strips, strips.starts[task], strip.dual)
        task = next_task(tasks)


@kernel
def solve_strips(
    tasks: Tasks,
    strips: Strips,
    scratches: np.ndarray,
    knots: LaneKnots,
) -> None:
    """Solve every line exactly."""
    scratch = scratches[tasks.thread]
    strip = _strip_in(scratch, strips)
    task = next_task(tasks)
    while task < tasks.total:
        _gather(strips, strips.starts[task], scratch)
        fuse_lanes(strip, knots, tasks.thread)
        _scatter(strips, strips.starts[task], strip.dual)
        task = next_task(tasks)
