"""A projected gradient step on the dual of anisotropic TV: far cheaper than solving lines, and at first as good."""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, kernel, next_task
from ..jit.vector import LANES, load, maximum, minimum, store
from .edges import Edges, edge_weight, implied


class GradientStep(NamedTuple):
    before: tuple[np.ndarray, ...]
    from_zero: bool
    length: float
    after: tuple[np.ndarray, ...]


@kernel
def gradient_step(tasks: Tasks, edges: Edges, limits: tuple[float, ...], data: np.ndarray, move: GradientStep) -> None:
    """after ← clip(before + step·D(y − Dᵀ·before)). If it starts `from_zero`, `before` is not read."""
    before, from_zero, step, after = move
    task = next_task(tasks)
    while task < tasks.total:
        for row in range(edges.bands[task], edges.bands[task + 1]):
            for column in range(0, edges.pitch, LANES):
                at = edges.origin + row * edges.pitch + column
                here = load(data, at) if from_zero else implied(data, before, edges.strides, at)
                for axis in range(len(limits)):
                    beyond = at + edges.strides[axis]
                    if from_zero:
                        dual = (load(data, beyond) - here) * step
                    else:
                        dual = (implied(data, before, edges.strides, beyond) - here) * step + load(before[axis], at)
                    limit = edge_weight(edges, axis, row, column) * limits[axis]
                    store(after[axis], at, minimum(maximum(dual, -limit), limit))
        task = next_task(tasks)
