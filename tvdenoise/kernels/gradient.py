"""One accelerated, projected gradient step on the dual of isotropic TV, fused into a single pass."""

import numpy as np

from .edges import Edges, edge_weight, implied
from .jit import kernel
from .team import next_task
from .vector import LANES, full, load, maximum, sqrt, store, total


@kernel
def ascend(
    tickets: np.ndarray,
    count: int,
    thread: int,
    edges: Edges,
    limits: tuple[float, ...],
    data: np.ndarray,
    duals: tuple[np.ndarray, ...],
    ahead: tuple[np.ndarray, ...],
    next_ahead: tuple[np.ndarray, ...],
    momentum: float,
    image: np.ndarray,
    blend: float,
    movements: np.ndarray,
) -> None:
    """With x = y − Dᵀ·ahead: p ← project(ahead + step·Dx), next_ahead ← p + momentum·(p − old p), θ += blend·(x − θ).

    The step is taken on q = p / limit, whose constraint is the unit ball whatever the edges' weights.
    """
    axes, zero = len(limits), full(data, 0)
    task = next_task(tickets, count, thread)
    while task < count:
        moved = 0.0
        for row in range(edges.bands[task], edges.bands[task + 1]):
            movement = zero
            for column in range(0, edges.pitch, LANES):
                at = edges.origin + row * edges.pitch + column
                here = implied(data, ahead, edges.strides, at)
                store(image, at, load(image, at) + (here - load(image, at)) * blend)
                largest = zero
                for axis in range(axes):
                    largest = maximum(largest, edge_weight(edges, axis, row, column) * limits[axis])
                inverse, norm = 1 / maximum(largest, 1e-30), zero
                for axis in range(axes):
                    limit = edge_weight(edges, axis, row, column) * limits[axis]
                    rise = implied(data, ahead, edges.strides, at + edges.strides[axis]) - here
                    q = load(ahead[axis], at) / maximum(limit, 1e-30) + limit * inverse * inverse * rise * (0.25 / axes)
                    norm += q * q
                    store(next_ahead[axis], at, q * limit)
                shrink = 1 / sqrt(maximum(norm, 1))
                for axis in range(axes):
                    dual = load(next_ahead[axis], at) * shrink
                    change = dual - load(duals[axis], at)
                    store(duals[axis], at, dual)
                    store(next_ahead[axis], at, dual + change * momentum)
                    movement += change * change
            moved += total(movement)
        movements[task] = moved
        task = next_task(tickets, count, thread)
