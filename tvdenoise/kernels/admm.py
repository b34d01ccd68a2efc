"""The pointwise work of the two ADMM methods, fused into as few passes as their steps allow."""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, kernel, next_task
from ..jit.vector import LANES, full, load, maximum, minimum, sqrt, store, total
from .edges import Edges, edge_weight, inside


class HalfStep(NamedTuple):
    """What follows in `specialized` once the lines of one axis have their `dual`. With ρW = Dᵀ·row_dual:

    solved ← (signal − Dᵀ·dual)·scale
    following ← solved·solved_factor + other·other_factor + ρW·pull_factor
    """

    signal: np.ndarray
    dual: np.ndarray
    stride: int  # along the lines
    scale: float
    solved: np.ndarray
    solved_factor: float
    other: np.ndarray
    other_factor: float
    row_dual: np.ndarray
    pull_factor: float
    following: np.ndarray  # the signal for the other axis


@kernel
def after_lines(tasks: Tasks, edges: Edges, half: HalfStep, changes: np.ndarray) -> None:
    """`changes` gets, for each band, how far `solved` moved, squared."""
    task = next_task(tasks)
    while task < tasks.total:
        moved = full(changes, 0)
        start, stop = edges.bands[task] * edges.pitch, edges.bands[task + 1] * edges.pitch
        for at in range(edges.origin + start, edges.origin + stop, LANES):
            flux = load(half.dual, at - half.stride) - load(half.dual, at)
            value = (load(half.signal, at) - flux) * half.scale
            pull = load(half.row_dual, at - 1) - load(half.row_dual, at)
            mixed = value * half.solved_factor + load(half.other, at) * half.other_factor
            store(half.following, at, mixed + pull * half.pull_factor)
            change = value - load(half.solved, at)
            moved += change * change
            store(half.solved, at, value)
        changes[task] = total(moved)
        task = next_task(tasks)


class Splitting(NamedTuple):
    """The state of `standard`. `z` and `duals` have one field per axis."""

    theta: np.ndarray
    z: tuple[np.ndarray, ...]
    duals: tuple[np.ndarray, ...]  # p = −ρw
    rho: float
    relaxation: float  # α


@kernel
def right_side(tasks: Tasks, edges: Edges, data: np.ndarray, state: Splitting) -> None:
    """For `standard`: θ ← y + Dᵀ(ρz − p), which the linear solver then replaces by the new θ."""
    theta, z, duals, rho, _ = state
    task = next_task(tasks)
    while task < tasks.total:
        for at in range(
            edges.origin + edges.bands[task] * edges.pitch, edges.origin + edges.bands[task + 1] * edges.pitch, LANES
        ):
            value = load(data, at)
            for axis in range(len(z)):
                before = at - edges.strides[axis]
                value += (load(z[axis], before) - load(z[axis], at)) * rho - (
                    load(duals[axis], before) - load(duals[axis], at)
                )
            store(theta, at, value)
        task = next_task(tasks)


@kernel
def threshold(tasks: Tasks, edges: Edges, limits: tuple[float, ...], isotropic: bool, state: Splitting) -> None:
    """For `standard`, with t = p + ρ(αDθ + (1 − α)z): p ← project(t), and z ← (t − p) / ρ.

    If `isotropic`, every edge's limit must be 0 or `limits[0]`.
    """
    theta, z, duals, rho, relaxation = state
    task = next_task(tasks)
    while task < tasks.total:
        for row in range(edges.bands[task], edges.bands[task + 1]):
            for column in range(0, edges.pitch, LANES):
                at, norm = edges.origin + row * edges.pitch + column, full(theta, 0)
                for axis in range(len(z)):
                    step = (load(theta, at + edges.strides[axis]) - load(theta, at)) * inside(edges, axis, row, column)
                    target = load(duals[axis], at) + (step * relaxation + load(z[axis], at) * (1 - relaxation)) * rho
                    weight = edge_weight(edges, axis, row, column)
                    dual = target * weight
                    if not isotropic:
                        dual = minimum(maximum(target, weight * -limits[axis]), weight * limits[axis])
                    norm += dual * dual
                    store(duals[axis], at, dual)
                    store(z[axis], at, target)
                shrink = limits[0] / maximum(sqrt(norm), limits[0]) if isotropic else full(theta, 1)
                for axis in range(len(z)):
                    dual = load(duals[axis], at) * shrink
                    store(duals[axis], at, dual)
                    store(z[axis], at, (load(z[axis], at) - dual) * (1 / rho))
        task = next_task(tasks)
