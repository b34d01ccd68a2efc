"""Projected over-relaxation on the dual of anisotropic TV, in place on the image θ = y − Dᵀp and the dual p.

Edges that share no pixel can go at once. So an iteration takes the even edges of the last axis, then its odd edges, and
then likewise each axis before it. A layer is a row of a plane, or a slice of a volume. For `wavefront`, position k is
layers k and k + 1. The first half-step does the edges within them and between them, and the second only those between.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import (
    LANES,
    evens,
    first_of,
    full,
    load,
    maximum,
    minimum,
    next_items,
    odds,
    previous_items,
    second_of,
    store,
    total,
)
from .edges import Edges, edge_weight, implied
from .rounds import omega_of
from .wavefront import Wavefront, behind, fronts, pieces

GO_ON, FROM_ZERO, FROM_DUAL = range(3)  # how to start

# A strip of a volume has about this many pixels in each slice, and at least this many pairs of rows. Thinner ones were
# slower, since each row is then fetched for several strips.
_STRIP_PIXELS, _LEAST_STRIP = 1 << 13, 8


class Iterate(NamedTuple):
    shape: tuple[int, ...]
    limits: tuple[float, ...]  # of the dual along each axis, for an edge of weight 1
    data: np.ndarray
    image: np.ndarray
    duals: tuple[np.ndarray, ...]
    movements: np.ndarray  # [layer, pair of rows]: the squared change of the duals in the latest iteration


class Iterations(NamedTuple):
    taken: int
    count: int
    end: int  # of their round
    start: int


@helper
def _relaxed(dual: Any, rise: Any, omega: float, limit: Any) -> Any:
    return minimum(maximum(dual + rise * (omega / 2), -limit), limit)


@helper
def _along_rows(edges: Edges, iterate: Iterate, upper: int, lower: int, omega: float) -> Any:
    """The even and then the odd edges along two rows, which may be the same one. Returns the duals' squared changes.

    The rows are mixed together, so that one vector holds the `left` pixel of each even edge, and one the `right`. An
    odd edge goes from a right pixel to the next left one, so it waits until the next vector has had its even edges.
    """
    axis, width = len(iterate.shape) - 1, iterate.shape[-1]
    image, dual, limit = iterate.image, iterate.duals[axis], iterate.limits[axis]
    above, below = edges.origin + upper * edges.pitch, edges.origin + lower * edges.pitch
    uneven_from = 0 if edges.weights.size else width - LANES  # before this column, every edge has the weight 1
    left = right = even = odd = odd_limit = flow = moved = zero = full(image, 0)
    for column in range(0, width + LANES, LANES):
        next_left = next_right = next_even = next_odd = next_odd_limit = zero
        if column < width:
            even_limit = next_odd_limit = full(image, limit)
            if column >= uneven_from:
                a, b = edge_weight(edges, axis, upper, column), edge_weight(edges, axis, lower, column)
                even_limit, next_odd_limit = evens(a, b) * limit, odds(a, b) * limit
            a, b = load(dual, above + column), load(dual, below + column)
            old_even, next_odd = evens(a, b), odds(a, b)
            a, b = load(image, above + column), load(image, below + column)
            next_left, next_right = evens(a, b), odds(a, b)
            next_even = _relaxed(old_even, next_right - next_left, omega, even_limit)
            change = next_even - old_even
            next_left, next_right, moved = next_left + change, next_right - change, moved + change * change
        if column > 0:
            new_odd = _relaxed(odd, next_items(left, next_left) - right, omega, odd_limit)
            earlier_flow, flow = flow, new_odd - odd
            left, right, moved = left - previous_items(earlier_flow, flow), right + flow, moved + flow * flow
            store(image, above + column - LANES, first_of(left, right))
            store(image, below + column - LANES, second_of(left, right))
            store(dual, above + column - LANES, first_of(even, new_odd))
            store(dual, below + column - LANES, second_of(even, new_odd))
        left, right, even, odd, odd_limit = next_left, next_right, next_even, next_odd, next_odd_limit
    return moved if upper != lower else moved * 0.5


@helper
def _between_rows(edges: Edges, iterate: Iterate, axis: int, row: int, omega: float) -> Any:
    """The edges from a row to the next one along an axis. Returns the duals' squared changes."""
    image, dual, limit = iterate.image, iterate.duals[axis], iterate.limits[axis]
    start, stride, moved = edges.origin + row * edges.pitch, edges.strides[axis], full(image, 0)
    for column in range(0, iterate.shape[-1], LANES):
        at = start + column
        own_limit = edge_weight(edges, axis, row, column) * limit if edges.weights.size else full(image, limit)
        here, beyond, old = load(image, at), load(image, at + stride), load(dual, at)
        new = _relaxed(old, beyond - here, omega, own_limit)
        change = new - old
        store(dual, at, new)
        store(image, at, here + change)
        store(image, at + stride, beyond - change)
        moved += change * change
    return moved


@helper
def _begin(edges: Edges, iterate: Iterate, row: int, start: int) -> None:
    """θ ← y − Dᵀp along a row, after p ← 0 if the start is FROM_ZERO."""
    first = edges.origin + row * edges.pitch
    for at in range(first, first + edges.pitch, LANES):
        if start == FROM_ZERO:
            for axis in range(len(iterate.duals)):
                store(iterate.duals[axis], at, full(iterate.image, 0))
            store(iterate.image, at, load(iterate.data, at))
        else:
            store(iterate.image, at, implied(iterate.data, iterate.duals, edges.strides, at))


@helper
def _half_step(edges: Edges, iterate: Iterate, upper: int, pair: int, omega: float, start: int) -> Any:
    """At the position of the layer `upper`, for one pair of its rows. Returns the duals' squared changes.

    In a slice, the pair's second row is not ready for the edges between slices until the next pair has had its turn.
    So those are taken one row higher up.
    """
    lower = upper + 1 if upper + 1 < iterate.shape[0] else upper
    height = iterate.shape[1] if len(iterate.shape) == 3 else 1
    top, moved = 2 * pair, full(iterate.image, 0)
    if upper % 2 == 0:
        for row in range(top, min(top + 2, height)):
            if start != GO_ON:
                for layer in range(upper, lower + 1):
                    _begin(edges, iterate, layer * height + row, start)
            moved += _along_rows(edges, iterate, upper * height + row, lower * height + row, omega)
        for layer in range(upper, lower + 1):
            for row in range(top, top - 2, -1):  # the even edges down a slice, and then the odd ones above them
                if 0 <= row < height - 1:
                    moved += _between_rows(edges, iterate, 1, layer * height + row, omega)
    if lower > upper:
        for row in range(max(top - 1, 0), min(top + 1, height)):
            moved += _between_rows(edges, iterate, 0, upper * height + row, omega)
    return moved


@helper
def relax_piece(wave: Wavefront, piece: int, edges: Edges, iterate: Iterate, iterations: Iterations) -> None:
    """Take some iterations, on one band or wedge of a wavefront.

    A few whole slices would not fit in the cache. So the front goes through a volume once for each strip of rows, and
    each iteration's strip lies one pair of rows higher than that of the iteration before.
    """
    count, pairs = iterations.count, iterate.movements.shape[1] if len(iterate.shape) == 3 else 1
    strip = max(_STRIP_PIXELS // (2 * edges.pitch), _LEAST_STRIP)
    if strip >= pairs:
        strip = pairs + count
    for strip_start in range(0, pairs + count - 1, strip):
        for front in fronts(wave, piece, 2 * count):
            for half_step in range(2 * count):
                iteration, start = half_step // 2, iterations.start if half_step == 0 else GO_ON
                omega, first = omega_of(iterations.taken + iteration, iterations.end), strip_start - iteration
                for layer in behind(wave, piece, front, half_step):
                    for pair in range(max(first, 0), min(first + strip, pairs)):
                        moved = _half_step(edges, iterate, layer, pair, omega, start)
                        if iteration == count - 1:
                            iterate.movements[layer, pair] = total(moved)


@kernel
def relax(tasks: Tasks, wave: Wavefront, edges: Edges, iterate: Iterate, iterations: Iterations) -> None:
    task = next_task(tasks)
    while task < tasks.total:
        for piece in pieces(wave, task):
            relax_piece(wave, piece, edges, iterate, iterations)
        task = next_task(tasks)
