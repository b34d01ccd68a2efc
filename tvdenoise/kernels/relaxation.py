"""Projected over-relaxation on the dual of anisotropic TV, in place on the image θ = y − Dᵀp and the dual p.

Edges that share no pixel can go at once. So an iteration takes the even edges of the last axis, then its odd edges, and
then likewise each axis before it. A layer is a row of a plane, or a slice of a volume. For `wavefront`, position k is
layers k and k + 1. The first half-step does the edges within them and between them, and the second only those between.

During a call, each block of two vectors holds its even pixels in the first and its odd pixels in the second. The two
ends of an edge then lie in different vectors. A row's last block may have room for one vector only, and is not split.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import (
    LANES,
    Vector,
    evens,
    first_of,
    full,
    load,
    maximum,
    minimum,
    next_lanes,
    odds,
    previous_lanes,
    second_of,
    store,
    total,
)
from .edges import Edges, edge_weight
from .rounds import omega_of
from .wavefront import Wavefront, behind, fronts, pieces

_BLOCK = 2 * LANES  # pixels

# A strip of a volume has about this many pixels in each slice, and at least this many pairs of rows. Thinner ones were
# slower, since each row is then fetched for several strips.
_STRIP_PIXELS, _LEAST_STRIP = 1 << 13, 8


class Iterate(NamedTuple):
    shape: tuple[int, ...]
    limits: tuple[float, ...]  # of the dual along each axis, for an edge of weight 1
    data: np.ndarray
    image: np.ndarray
    duals: tuple[np.ndarray, ...]
    movements: np.ndarray  # [layer, pair of rows]: the squared change of the first dual in the latest iteration


class Iterations(NamedTuple):
    taken: int
    number: int  # to take now
    end: int  # of their round
    from_zero: bool  # whether to begin with p = 0 and θ = y, whatever the fields hold


@helper
def _load_block(field: np.ndarray, at: int, is_split: bool) -> tuple[Vector, Vector]:
    """Its even items, and its odd ones."""
    first = load(field, at)
    if is_split:
        return first, load(field, at + LANES)
    return evens(first, full(field, 0)), odds(first, full(field, 0))


@helper
def _store_block(field: np.ndarray, at: int, is_split: bool, even: Vector, odd: Vector) -> None:
    if is_split:
        store(field, at, even)
        store(field, at + LANES, odd)
    else:
        store(field, at, first_of(even, odd))


@helper
def _limits(edges: Edges, iterate: Iterate, axis: int, row: int, column: int) -> tuple[Vector, Vector]:
    """Of the duals along an axis, at a block's even pixels and at its odd ones."""
    first, second = edge_weight(edges, axis, row, column), full(iterate.image, 0)
    if column + LANES < iterate.shape[-1]:
        second = edge_weight(edges, axis, row, column + LANES)
    return evens(first, second) * iterate.limits[axis], odds(first, second) * iterate.limits[axis]


@helper
def _relaxed(dual: Vector, rise: Vector, omega: float, limit: Vector) -> Vector:
    return minimum(maximum(dual + rise * (omega / 2), -limit), limit)


@helper
def _even_edges(iterate: Iterate, at: int, is_split: bool, omega: float, limit: Vector) -> None:
    """Those of a block, along its row. Each goes from a `left` pixel, which is even, to the `right` one.

    The duals are stored first, here and for the odd edges. The compiler then drops the store of their unchanged half.
    """
    left, right = _load_block(iterate.image, at, is_split)
    old, odd = _load_block(iterate.duals[-1], at, is_split)
    new = _relaxed(old, right - left, omega, limit)
    _store_block(iterate.duals[-1], at, is_split, new, odd)
    _store_block(iterate.image, at, is_split, left + (new - old), right - (new - old))


@helper
def _odd_edges(
    iterate: Iterate, at: int, is_split: bool, omega: float, limit: Vector, earlier_change: Vector
) -> Vector:
    """Each goes from a right pixel to the next left one, and the last to the next block.

    So it returns the duals' changes, and needs those of the block before. Beyond the last block it may read anything,
    even NaN, since that edge has the limit 0.
    """
    left, right = _load_block(iterate.image, at, is_split)
    even, old = _load_block(iterate.duals[-1], at, is_split)
    new = _relaxed(old, next_lanes(left, load(iterate.image, at + _BLOCK)) - right, omega, limit)
    change = new - old
    _store_block(iterate.duals[-1], at, is_split, even, new)
    _store_block(iterate.image, at, is_split, left - previous_lanes(earlier_change, change), right + change)
    return change


@helper
def _along_row(edges: Edges, iterate: Iterate, row: int, omega: float) -> None:
    """The even and then the odd edges of a row. The blocks before `plain` need no weights, and have quicker loops."""
    axis, width, start = len(iterate.shape) - 1, iterate.shape[-1], edges.origin + row * edges.pitch
    limit, change = full(iterate.image, iterate.limits[axis]), full(iterate.image, 0)
    plain = 0 if edges.weights.size else width // _BLOCK * _BLOCK
    for column in range(0, plain, _BLOCK):
        _even_edges(iterate, start + column, True, omega, limit)
    for column in range(plain, width, _BLOCK):
        own_limit = _limits(edges, iterate, axis, row, column)[0]
        _even_edges(iterate, start + column, column + LANES < width, omega, own_limit)
    for column in range(0, plain - _BLOCK if plain == width else plain, _BLOCK):
        change = _odd_edges(iterate, start + column, True, omega, limit, change)
    if plain == width:  # the last block's last odd edge would cross the border, and so gets the limit 0
        _odd_edges(iterate, start + width - _BLOCK, True, omega, next_lanes(limit, full(limit, 0)), change)
    for column in range(plain, width, _BLOCK):
        own_limit = _limits(edges, iterate, axis, row, column)[1]
        change = _odd_edges(iterate, start + column, column + LANES < width, omega, own_limit, change)


@helper
def _relax_vector(iterate: Iterate, axis: int, at: int, stride: int, omega: float, limit: Vector) -> Vector:
    """LANES edges between two rows. Returns the duals' squared changes."""
    image, dual = iterate.image, iterate.duals[axis]
    here, beyond, old = load(image, at), load(image, at + stride), load(dual, at)
    new = _relaxed(old, beyond - here, omega, limit)
    change = new - old
    store(dual, at, new)
    store(image, at, here + change)
    store(image, at + stride, beyond - change)
    return change * change


@helper
def _between_rows(edges: Edges, iterate: Iterate, axis: int, row: int, omega: float) -> Vector:
    """The edges from a row to the next one along an axis. Returns the duals' squared changes."""
    start, stride, width = edges.origin + row * edges.pitch, edges.strides[axis], iterate.shape[-1]
    limit, moved = full(iterate.image, iterate.limits[axis]), full(iterate.image, 0)
    if not edges.rows[row, axis]:  # the next row is another picture's
        return moved
    if not edges.weights.size:
        for at in range(start, start + width, LANES):
            moved += _relax_vector(iterate, axis, at, stride, omega, limit)
        return moved
    for column in range(0, width, _BLOCK):
        if column + LANES < width:
            even_limit, odd_limit = _limits(edges, iterate, axis, row, column)
            moved += _relax_vector(iterate, axis, start + column, stride, omega, even_limit)
            moved += _relax_vector(iterate, axis, start + column + LANES, stride, omega, odd_limit)
        else:
            own_limit = edge_weight(edges, axis, row, column) * limit
            moved += _relax_vector(iterate, axis, start + column, stride, omega, own_limit)
    return moved


@helper
def _split(field: np.ndarray, start: int, width: int) -> None:
    """The blocks of a row."""
    for at in range(start, start + width - LANES, _BLOCK):
        first, second = load(field, at), load(field, at + LANES)
        store(field, at, evens(first, second))
        store(field, at + LANES, odds(first, second))


@helper
def _join(field: np.ndarray, start: int, width: int) -> None:
    for at in range(start, start + width - LANES, _BLOCK):
        even, odd = load(field, at), load(field, at + LANES)
        store(field, at, first_of(even, odd))
        store(field, at + LANES, second_of(even, odd))


@helper
def _begin_row(edges: Edges, iterate: Iterate, row: int, from_zero: bool) -> None:
    start, width = edges.origin + row * edges.pitch, iterate.shape[-1]
    if from_zero:
        for at in range(start, start + edges.pitch, LANES):
            store(iterate.image, at, load(iterate.data, at))
            for axis in range(len(iterate.duals)):
                store(iterate.duals[axis], at, full(iterate.image, 0))
    else:
        for axis in range(len(iterate.duals)):
            _split(iterate.duals[axis], start, width)
    _split(iterate.image, start, width)


@helper
def _end_row(edges: Edges, iterate: Iterate, row: int) -> None:
    start, width = edges.origin + row * edges.pitch, iterate.shape[-1]
    _join(iterate.image, start, width)
    for axis in range(len(iterate.duals)):
        _join(iterate.duals[axis], start, width)


@helper
def _within_row(edges: Edges, iterate: Iterate, iterations: Iterations, half_step: int, row: int, omega: float) -> None:
    """What an even half-step does to a row by itself."""
    if half_step == 2 * iterations.number:
        _end_row(edges, iterate, row)
        return
    if half_step == 0:
        _begin_row(edges, iterate, row, iterations.from_zero)
    _along_row(edges, iterate, row, omega)


@helper
def _half_step_in_plane(
    edges: Edges, iterate: Iterate, iterations: Iterations, half_step: int, positions: range, omega: float
) -> None:
    """The rows go first. In a narrow plane, the edges between two rows would otherwise wait for their stores."""
    height, is_joining = iterate.shape[0], half_step == 2 * iterations.number
    if half_step % 2 == 0:
        for row in range(positions.start, min(positions.start + 2 * len(positions), height)):
            _within_row(edges, iterate, iterations, half_step, row, omega)
    if not is_joining:
        for row in range(positions.start, min(positions.stop, height - 1), 2):
            moved = _between_rows(edges, iterate, 0, row, omega)
            if half_step // 2 == iterations.number - 1:
                iterate.movements[row, 0] = total(moved)


@helper
def _half_step_in_volume(
    edges: Edges, iterate: Iterate, iterations: Iterations, half_step: int, upper: int, pair: int, omega: float
) -> None:
    """At the position of the slice `upper`, for one pair of its rows.

    In a slice, the pair's second row is not ready for the edges between slices until the next pair has had its turn.
    So those are taken one row higher up.
    """
    lower = upper + 1 if upper + 1 < iterate.shape[0] else upper
    height, top, is_joining = iterate.shape[1], 2 * pair, half_step == 2 * iterations.number
    if half_step % 2 == 0:
        for layer in range(upper, lower + 1):
            for row in range(layer * height + top, layer * height + min(top + 2, height)):
                _within_row(edges, iterate, iterations, half_step, row, omega)
            for row in range(top, top - 2, -1):  # the even edges down a slice, and then the odd ones above them
                if 0 <= row < height - 1 and not is_joining:
                    _between_rows(edges, iterate, 1, layer * height + row, omega)
    if lower > upper and not is_joining:
        moved = full(iterate.image, 0)
        for row in range(max(top - 1, 0), min(top + 1, height)):
            moved += _between_rows(edges, iterate, 0, upper * height + row, omega)
        if half_step // 2 == iterations.number - 1:
            iterate.movements[upper, pair] = total(moved)


@helper
def relax_piece(wave: Wavefront, piece: int, edges: Edges, iterate: Iterate, iterations: Iterations) -> None:
    """Take some iterations, on one band or wedge of a wavefront. One more half-step after the last joins the blocks.

    A few whole slices would not fit in the cache. So the front goes through a volume once for each strip of rows, and
    each iteration's strip lies one pair of rows higher than that of the iteration before.
    """
    half_steps, pairs = 2 * iterations.number + 1, iterate.movements.shape[1] if len(iterate.shape) == 3 else 1
    strip = max(_STRIP_PIXELS // (2 * edges.pitch), _LEAST_STRIP)
    if strip >= pairs:
        strip = pairs + iterations.number
    for strip_start in range(0, pairs + iterations.number, strip):
        for front in fronts(wave, piece, half_steps):
            for half_step in range(half_steps):
                iteration = half_step // 2
                omega, first = omega_of(iterations.taken + iteration, iterations.end), strip_start - iteration
                positions = behind(wave, piece, front, half_step)
                if len(iterate.shape) == 2:
                    _half_step_in_plane(edges, iterate, iterations, half_step, positions, omega)
                    continue
                for layer in positions:
                    for pair in range(max(first, 0), min(first + strip, pairs)):
                        _half_step_in_volume(edges, iterate, iterations, half_step, layer, pair, omega)


@kernel
def relax(tasks: Tasks, edges: Edges, iterate: Iterate, wave: Wavefront, iterations: Iterations) -> None:
    task = next_task(tasks)
    while task < tasks.total:
        for piece in pieces(wave, task):
            relax_piece(wave, piece, edges, iterate, iterations)
        task = next_task(tasks)
