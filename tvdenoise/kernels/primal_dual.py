"""One primal-dual step for isotropic TV, in place and in a single pass.

A pixel's duals need the old θ̄ of the pixels after it, and its θ needs the new duals of the pixels before it. So a band
is taken a row at a time, duals first. Only its last rows have neighbours in another band: their duals are a phase of
their own, SEAMS, which comes before the BODY.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import LANES, full, load, maximum, sqrt, store, total, where
from .edges import Edges, edge_weight, inside

SEAMS, BODY = range(2)
DUAL_STEP, BLEND, MOMENTUM = STEPS = range(3)
_TINY = 1e-30  # stands for a limit of 0, as a divisor


class State(NamedTuple):
    data: np.ndarray
    image: np.ndarray  # θ
    ahead: np.ndarray  # θ̄
    duals: tuple[np.ndarray, ...]
    limits: tuple[float, ...]
    even: bool  # every edge has the limit `limits[0]`
    steps: np.ndarray


@helper
def _rise(edges: Edges, state: State, axis: int, at: int) -> Any:
    """σ·Dθ̄"""
    return (load(state.ahead, at + edges.strides[axis]) - load(state.ahead, at)) * state.steps[DUAL_STEP]


@helper
def _even_duals(edges: Edges, state: State, row: int) -> Any:
    """p ← project(p + σ·Dθ̄) along a row. Returns the squared changes."""
    duals, limit = state.duals, state.limits[0]
    moved = zero = full(state.ahead, 0)
    for column in range(0, edges.pitch, LANES):
        at, norm = edges.origin + row * edges.pitch + column, zero
        for axis in range(len(duals)):
            tried = load(duals[axis], at) + _rise(edges, state, axis, at) * inside(edges, axis, row, column)
            norm += tried * tried
        shrink = limit / maximum(sqrt(norm), limit)
        for axis in range(len(duals)):
            old = load(duals[axis], at)
            new = (old + _rise(edges, state, axis, at) * inside(edges, axis, row, column)) * shrink
            store(duals[axis], at, new)
            moved += (new - old) * (new - old)
    return moved


@helper
def _uneven_duals(edges: Edges, state: State, row: int) -> Any:
    """The same step, taken on q = p / limit, whose constraint is the unit ball whatever the edges' weights."""
    duals, limits = state.duals, state.limits
    moved = zero = full(state.ahead, 0)
    for column in range(0, edges.pitch, LANES):
        at, largest, norm = edges.origin + row * edges.pitch + column, zero, zero
        for axis in range(len(duals)):
            largest = maximum(largest, edge_weight(edges, axis, row, column) * limits[axis])
        inverse = 1 / maximum(largest, _TINY)
        for axis in range(len(duals)):
            limit = edge_weight(edges, axis, row, column) * limits[axis]
            q = load(duals[axis], at) / maximum(limit, _TINY) + limit * inverse * inverse * _rise(
                edges, state, axis, at
            )
            norm += q * q
        shrink = 1 / sqrt(maximum(norm, 1))
        for axis in range(len(duals)):
            limit, old = edge_weight(edges, axis, row, column) * limits[axis], load(duals[axis], at)
            fraction = limit * inverse
            new = where(limit > 0, (old + fraction * fraction * _rise(edges, state, axis, at)) * shrink, zero)
            store(duals[axis], at, new)
            moved += (new - old) * (new - old)
    return moved


@helper
def _image(edges: Edges, state: State, row: int) -> None:
    """θ ← θ + blend·(y − Dᵀp − θ), and θ̄ ← θ + momentum·(θ − old θ), along a row."""
    origin, blend, momentum = edges.origin + row * edges.pitch, state.steps[BLEND], state.steps[MOMENTUM]
    for at in range(origin, origin + edges.pitch, LANES):
        old = load(state.image, at)
        change = load(state.data, at) - old
        for axis in range(len(state.duals)):
            change += load(state.duals[axis], at) - load(state.duals[axis], at - edges.strides[axis])
        new = old + change * blend
        store(state.image, at, new)
        store(state.ahead, at, new + change * blend * momentum)


@kernel
def advance(tasks: Tasks, phase: int, edges: Edges, state: State, movements: np.ndarray) -> None:
    """`movements[phase, band]` gets the squared change of the duals."""
    task = next_task(tasks)
    while task < tasks.total:
        stop, moved = edges.bands[task + 1], full(state.ahead, 0)
        seam = stop - edges.strides[0] // edges.pitch
        for row in range(seam if phase == SEAMS else edges.bands[task], stop):
            if phase == SEAMS or row < seam:
                moved += _even_duals(edges, state, row) if state.even else _uneven_duals(edges, state, row)
            if phase == BODY:
                _image(edges, state, row)
        movements[phase, task] = total(moved)
        task = next_task(tasks)
