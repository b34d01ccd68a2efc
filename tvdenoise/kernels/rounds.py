"""When over-relaxation pays, how long its rounds are, and their ω. Both kernels and Python call these.

A round is a number of iterations, after which the gap is checked. `scripts/relaxation.py` checks the rule.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import helper, kernel
from .edges import Edges

# A cold run to the usual gap takes about _LEAST_ITERATIONS + _ITERATIONS_PER_STRENGTH·r² iterations on a plane, where r
# is what `strength` gives. In a volume the second term is twice that.
_USUAL_TOL, _LEAST_ITERATIONS, _ITERATIONS_PER_STRENGTH = 1e-4, 6, 200

# In a run of n iterations, ω is at most 2 − _DAMPING/√n. It rises for _RISE·√n of them, and falls for _FALL·√n.
_DAMPING, _RISE, _FALL = 1.8, 0.7, 0.5
# A later round gets _MARGIN·√n iterations beyond its forecast, since a check that fails would cost more.
_MARGIN = 0.75

_BLOCK = 2  # the side of a block, in pixels
_MOST_PLACES, _PIXELS_PER_PLACE = 1024, 16  # at which blocks are compared; that finds their mean to a few per cent
# Multiples of these spread evenly over a cube, in their fractional parts: powers of the root of x⁴ = x + 1.
_SPREADERS = (0.8191725134, 0.6710436067, 0.5497004779)


class IterationBudget(NamedTuple):
    tol: float
    worth: float  # relaxation is chosen if it is expected to need no more iterations than this
    limit: float  # and is given up rather than go beyond this many


@helper
def _block_sum(edges: Edges, axes: int, data: np.ndarray, corner: int) -> float:
    added = 0.0
    for pixel in range(_BLOCK**axes):
        at = corner
        for axis in range(axes):
            at += edges.strides[axis] * (pixel >> axis & 1)
        added += data[at]
    return added


@helper
def strength(edges: Edges, shape: tuple[int, ...], limits: tuple[float, ...], data: np.ndarray) -> float:
    """λ over twice the mean difference between neighbouring blocks of 2×2 pixels, or of 2×2×2.

    For white noise on a plane, that is λ over the mean difference between neighbouring pixels. Blocks also tell when
    the noise is smoother than white, so that the regions of the answer stay small under a larger λ.
    """
    pixels = 1
    for size in shape:
        if size < 2 * _BLOCK:
            return math.inf
        pixels *= size
    lams, contrast = 0.0, 0.0  # both added up over the pairs of blocks
    for place in range(min(pixels // _PIXELS_PER_PLACE, _MOST_PLACES)):
        corner = edges.origin
        for axis in range(len(shape)):
            along = place * _SPREADERS[axis]
            corner += int((along - int(along)) * (shape[axis] - 2 * _BLOCK + 1)) * edges.strides[axis]
        own = _block_sum(edges, len(shape), data, corner)
        for axis in range(len(shape)):
            beyond = corner + _BLOCK * edges.strides[axis]
            first = second = 1.0  # the weights of the two edges from corner to corner
            if edges.weights.size:
                first, second = edges.weights[axis, corner], edges.weights[axis, corner + edges.strides[axis]]
            if first > 0 and second > 0:  # otherwise nothing is smoothed there, as at a missing pixel
                lams += (first + second) / 2 * limits[axis]
                contrast += abs(_block_sum(edges, len(shape), data, beyond) - own)
    return lams * _BLOCK ** (len(shape) - 1) / contrast if contrast > 0 else math.inf


@helper
def expected_iterations(
    edges: Edges, shape: tuple[int, ...], limits: tuple[float, ...], data: np.ndarray, tol: float
) -> float:
    r, finer = strength(edges, shape, limits, data), _USUAL_TOL / tol
    growth = math.sqrt(math.sqrt(finer * math.sqrt(finer)))  # the iterations grow as its power 3/8
    return _LEAST_ITERATIONS + _ITERATIONS_PER_STRENGTH * (len(shape) - 1) * r * r * growth


@kernel
def expect(
    edges: Edges, shape: tuple[int, ...], limits: tuple[float, ...], data: np.ndarray, tol: float, found: np.ndarray
) -> None:
    found[0] = expected_iterations(edges, shape, limits, data, tol)


@helper
def next_end(expected: float, taken: int, gap: float, tol: float) -> float:
    """The iteration at which the next round should end. A warm start counts as a cold run that has the same gap."""
    growth = math.sqrt(gap / tol) if gap > tol else 1.0  # the gap falls more slowly than in a first round
    age = taken if taken > expected / growth else expected / growth
    return taken + age * (growth - 1) + _MARGIN * math.sqrt(age) + 1


@helper
def omega_of(iteration: int, end: int) -> float:
    """For an iteration, counted from 0, of the round that ends after `end`.

    The longer the run, the wider its regions, and the nearer the best ω is to 2. But a large ω at the very start stirs
    up waves that are slow to die, and at the end it leaves a ripple, which the gap counts at first order. So ω rises
    from near 0, and falls again.
    """
    root = math.sqrt(end)
    highest = 2 - _DAMPING / root if root > _DAMPING else 1.0
    rising, falling = (iteration + 1) / (_RISE * root), (end - iteration) / (_FALL * root)
    share = rising if rising < falling else falling
    return highest * share if share < 1 else highest
