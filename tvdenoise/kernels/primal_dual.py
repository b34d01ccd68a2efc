"""Primal-dual iterations, in place, for isotropic TV and for complex pixels.

A pixel's duals need the old θ̄ of the pixels after it, and its θ needs the new duals of the pixels before it. A layer is
a row of a plane, a slice of a volume, or the whole of a line. For `wavefront`, the duals of layer k lie at position
2k + 2 and are the first half-step. Its θ lies at position 2k + 1, and is the second.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import LANES, full, load, maximum, sqrt, store, total, where
from .certificate import clipped, has_bounds
from .edges import Edges, edge_weight, inside, modulus, squared_modulus
from .wavefront import Wavefront, behind, fronts, pieces

DUAL_STEP, BLEND, MOMENTUM = STEPS = range(3)
_TINY = 1e-30  # stands for a limit of 0, as a divisor


class State(NamedTuple):
    data: np.ndarray
    image: np.ndarray  # θ
    ahead: np.ndarray  # θ̄
    duals: tuple[np.ndarray, ...]
    limits: tuple[float, ...]
    isotropic: bool
    even: bool  # every edge has the limit `limits[0]`
    bounds: tuple[float, float]  # of θ
    movements: np.ndarray  # [row]: the squared change of the duals in the latest iteration


@helper
def _rise(edges: Edges, state: State, axis: int, at: int, sigma: float) -> Any:
    """σ·Dθ̄"""
    return (load(state.ahead, at + edges.strides[axis]) - load(state.ahead, at)) * sigma


@helper
def _even_duals(edges: Edges, state: State, row: int, sigma: float) -> Any:
    """p ← project(p + σ·Dθ̄) along a row. Returns the squared changes."""
    duals, limit = state.duals, state.limits[0]
    moved = zero = full(state.ahead, 0)
    for column in range(0, edges.width, LANES):
        at, norm = edges.origin + row * edges.pitch + column, zero
        for axis in range(len(duals)):
            tried = load(duals[axis], at) + _rise(edges, state, axis, at, sigma) * inside(edges, axis, row, column)
            norm += squared_modulus(edges, tried)
        shrink = limit / maximum(sqrt(norm), limit)
        for axis in range(len(duals)):
            old = load(duals[axis], at)
            new = (old + _rise(edges, state, axis, at, sigma) * inside(edges, axis, row, column)) * shrink
            store(duals[axis], at, new)
            moved += (new - old) * (new - old)
    return moved


@helper
def _uneven_duals(edges: Edges, state: State, row: int, sigma: float) -> Any:
    """The same step, taken on q = p / limit, whose constraint is the unit ball whatever the edges' weights."""
    duals, limits = state.duals, state.limits
    moved = zero = full(state.ahead, 0)
    for column in range(0, edges.width, LANES):
        at, largest, norm = edges.origin + row * edges.pitch + column, zero, zero
        for axis in range(len(duals)):
            largest = maximum(largest, edge_weight(edges, axis, row, column) * limits[axis])
        inverse = 1 / maximum(largest, _TINY)
        for axis in range(len(duals)):
            limit = edge_weight(edges, axis, row, column) * limits[axis]
            rise = _rise(edges, state, axis, at, sigma)
            q = load(duals[axis], at) / maximum(limit, _TINY) + limit * inverse * inverse * rise
            norm += squared_modulus(edges, q)
        shrink = 1 / sqrt(maximum(norm, 1))
        for axis in range(len(duals)):
            limit, old = edge_weight(edges, axis, row, column) * limits[axis], load(duals[axis], at)
            fraction = limit * inverse
            new = where(limit > 0, (old + fraction * fraction * _rise(edges, state, axis, at, sigma)) * shrink, zero)
            store(duals[axis], at, new)
            moved += (new - old) * (new - old)
    return moved


@helper
def _separate_duals(edges: Edges, state: State, row: int, sigma: float) -> Any:
    """The same step for anisotropic TV, in which each edge's dual is projected by itself."""
    moved = full(state.ahead, 0)
    for column in range(0, edges.width, LANES):
        at = edges.origin + row * edges.pitch + column
        for axis in range(len(state.duals)):
            limit, old = edge_weight(edges, axis, row, column) * state.limits[axis], load(state.duals[axis], at)
            tried = old + _rise(edges, state, axis, at, sigma)
            new = tried * (limit / maximum(modulus(edges, tried), maximum(limit, _TINY)))
            store(state.duals[axis], at, new)
            moved += (new - old) * (new - old)
    return moved


@helper
def _image(edges: Edges, state: State, row: int, blend: float, momentum: float) -> None:
    """θ ← θ + blend·(y − Dᵀp − θ) within the bounds, and θ̄ ← θ + momentum·(θ − old θ), along a row."""
    origin, is_bounded = edges.origin + row * edges.pitch, has_bounds(state.bounds)
    for at in range(origin, origin + edges.width, LANES):
        old = load(state.image, at)
        change = load(state.data, at) - old
        for axis in range(len(state.duals)):
            change += load(state.duals[axis], at) - load(state.duals[axis], at - edges.strides[axis])
        new, move = old + change * blend, change * blend
        if is_bounded:
            new = clipped(new, state.bounds)
            move = new - old
        store(state.image, at, new)
        store(state.ahead, at, new + move * momentum)


@helper
def _advance_piece(wave: Wavefront, piece: int, edges: Edges, state: State, steps: np.ndarray) -> None:
    half_steps, height = 2 * len(steps), max(edges.strides[0] // edges.pitch, 1)
    for front in fronts(wave, piece, half_steps):
        for half_step in range(half_steps):
            own = steps[half_step // 2]
            for position in behind(wave, piece, front, half_step):
                layer = (position - 1) // 2
                for row in range(max(layer, 0) * height, (layer + 1) * height):
                    if half_step % 2:
                        _image(edges, state, row, own[BLEND], own[MOMENTUM])
                        continue
                    if not state.isotropic:
                        moved = _separate_duals(edges, state, row, own[DUAL_STEP])
                    elif state.even:
                        moved = _even_duals(edges, state, row, own[DUAL_STEP])
                    else:
                        moved = _uneven_duals(edges, state, row, own[DUAL_STEP])
                    if half_step == half_steps - 2:
                        state.movements[row] = total(moved)


@kernel
def advance(tasks: Tasks, edges: Edges, state: State, wave: Wavefront, steps: np.ndarray) -> None:
    """Take an iteration for each row of `steps`."""
    task = next_task(tasks)
    while task < tasks.total:
        for piece in pieces(wave, task):
            _advance_piece(wave, piece, edges, state, steps)
        task = next_task(tasks)
