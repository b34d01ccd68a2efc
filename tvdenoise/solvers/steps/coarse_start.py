"""The same problem at half the size, whose dual is a start for the whole.

A gradient step carries news one pixel, so the iterations grow with the regions' width, and so with λ. At half the
size the regions are half as wide, and each step costs a quarter.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..layout.workspace import Workspace
from ..problem import Problem

_LEAST_SIDE = 64  # pixels; a smaller picture is solved in no time anyway
_LEAST_LAM = 0.5  # times the picture's standard deviation; below that, regions are only a few pixels wide


def halved(space: Workspace) -> Problem | None:
    """Or None, if it would not help. The data term shrinks twice as much as the penalty, so λ is halved."""
    problem = space.problem
    if problem.weights is not None or problem.missing is not None or min(space.grid.shape) < _LEAST_SIDE:
        return None
    if min(space.lams) < _LEAST_LAM * math.sqrt(space.energy / space.count):
        return None
    samples = space.grid.view(space.data)
    for axis, size in enumerate(space.grid.shape):
        first = np.arange(0, size, 2)
        samples = (samples.take(first, axis) + samples.take(np.minimum(first + 1, size - 1), axis)) / 2
    return replace(problem, samples=samples, lam=problem.lam / 2, span=1.0)


def doubled(dual: np.ndarray, axis: int, shape: Sequence[int]) -> np.ndarray:
    """The dual along an axis, at the whole size. It may be a little outside its bounds."""
    whole = 2 * dual
    for each, size in enumerate(shape):
        whole = whole.take(np.arange(size) // 2, each)
    edges = whole.swapaxes(0, axis)
    # An edge inside a pair of pixels carries the mean of the flows into and out of the pair.
    edges[2::2] += edges[1:-1:2]
    edges[::2] /= 2
    edges[-1] = 0
    return whole
