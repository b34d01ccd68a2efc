"""The sums from which the objective and the dual value follow, all in float64, and the gap between the two."""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import LANES, Vector, bits, full, greatest, load, maximum, minimum, sqrt, total, widen
from .edges import Edges, edge_weight, modulus

MISFIT, PENALTY, PAIRING, FLUX, MISMATCH, OUTSIDE, EXCESS = SUMS = range(7)
NO_BOUNDS = (-math.inf, math.inf)

_LOOSEST_FLAT_TOL = 1e-4  # a looser `tol` is no reason to wipe out a picture


class Candidate(NamedTuple):
    """An image and a dual, with the problem that they are to be scored on."""

    lams: tuple[float, ...]
    isotropic: bool
    bounds: tuple[float, float]  # the image counts as clipped to these
    data: np.ndarray
    image: np.ndarray
    duals: tuple[np.ndarray, ...]


class Counted(NamedTuple):
    """1 for the rows and the columns that enter the sums, and 0 for the others."""

    rows: np.ndarray
    columns: np.ndarray


@helper
def has_bounds(bounds: tuple[float, float]) -> bool:
    low, high = bounds
    return low > -math.inf or high < math.inf


@helper
def clipped(value: Vector, bounds: tuple[float, float]) -> Vector:
    low, high = bounds
    return minimum(maximum(value, low), high)


@helper
def add_up_band(band: int, edges: Edges, candidate: Candidate, counted: Counted, sums: np.ndarray) -> None:
    """Fill sums[which, band]. With u = Dᵀp, and z the nearest image to y − u within the bounds, they are:

    MISFIT ‖y − θ‖², PENALTY λ·TV(θ), PAIRING ⟨u, y⟩, FLUX ‖u‖², MISMATCH ‖z − θ‖², OUTSIDE ‖y − u − z‖², and EXCESS,
    not a sum but the largest squared ratio of a dual to its limit.
    """
    lams, isotropic, bounds, data, image, duals = candidate
    zero, is_bounded = full(sums, 0), has_bounds(bounds)
    misfit = penalty = pairing = flux = mismatch = outside = excess = zero
    for row in range(edges.bands[band], edges.bands[band + 1]):
        if not counted.rows[row]:
            continue
        for column in range(0, edges.width, LANES):
            at = edges.origin + row * edges.pitch + column
            y, value, counts = widen(load(data, at)), widen(load(image, at)), load(counted.columns, column)
            value = clipped(value, bounds) if is_bounded else value
            u = size = ratio = zero
            for axis in range(len(lams)):
                stride, dual = edges.strides[axis], widen(load(duals[axis], at))
                limit = widen(edge_weight(edges, axis, row, column)) * lams[axis]
                following = widen(load(image, at + stride))
                following = clipped(following, bounds) if is_bounded else following
                step, dual_size = limit * modulus(edges, following - value), modulus(edges, dual)
                u += widen(load(duals[axis], at - stride)) - dual
                size += step * step if isotropic else step
                # Dividing is slow, and a dual within its limit does not count.
                if isotropic or bits(dual_size > limit):
                    used = dual_size / maximum(limit, 1e-300)
                    ratio = ratio + used * used if isotropic else maximum(ratio, used * used)
            if isotropic:
                size = sqrt(size)
            residual, u = (y - value) * counts, u * counts
            misfit += residual * residual
            penalty += size * counts
            pairing += u * y
            flux += u * u
            apart = residual - u
            if is_bounded:
                beyond = (y - u - clipped(y - u, bounds)) * counts
                apart, outside = apart - beyond, outside + beyond * beyond
            mismatch += apart * apart
            excess = maximum(ratio * counts, excess)
    sums[MISFIT, band], sums[PAIRING, band], sums[FLUX, band] = total(misfit), total(pairing), total(flux)
    sums[MISMATCH, band], sums[OUTSIDE, band], sums[EXCESS, band] = total(mismatch), total(outside), greatest(excess)
    sums[PENALTY, band] = total(penalty) / 2 if edges.is_complex else total(penalty)  # both parts have counted it


@kernel
def add_up(tasks: Tasks, edges: Edges, candidate: Candidate, counted: Counted, sums: np.ndarray) -> None:
    task = next_task(tasks)
    while task < tasks.total:
        add_up_band(task, edges, candidate, counted, sums)
        task = next_task(tasks)


@helper
def rounding_bound(pairing: float, mismatch: float, energy: float, single: bool, weighted: bool) -> float:
    """The most by which rounding the problem's data can have shrunk the gap. `energy` is ‖y‖², and `single` is float32.

    Rounding y by δ moves the gap by ⟨δ, z − θ⟩ + ½‖δ‖²; rounding the weights, by a fraction of the bound.
    """
    bound = 1e-13 * abs(pairing)
    if single:
        rounding = 2.0**-48 * energy
        bound += math.sqrt(rounding * mismatch) + rounding / 2
        bound += 2.0**-23 * abs(pairing) * weighted
    return bound


@helper
def lower_bound(pairing: float, flux: float, outside: float, excess: float, rounding: float) -> float:
    """On the optimum. Shrinking p until it is feasible keeps it true whatever a method hands in.

    That brings y − u nearer to the bounds by no more than it changes u.
    """
    shrink = 1 / max(excess, 1.0)
    distance = max(math.sqrt(outside) - (1 - shrink) * math.sqrt(flux), 0.0)
    bound = shrink * pairing - shrink * shrink * flux / 2 + distance * distance / 2 - rounding
    return bound if bound > 0 else 0.0


@helper
def relative_gap(objective: float, bound: float) -> float:
    return max(objective - bound, 0.0) / objective if objective > 0 else 0.0


@helper
def is_flat(energy: float, bound: float, tol: float) -> bool:
    """Whether the mean of y is the answer. Under a huge λ it passes, while any ripple in an iterate outweighs `tol`."""
    return relative_gap(energy / 2, bound) <= min(tol, _LOOSEST_FLAT_TOL)
