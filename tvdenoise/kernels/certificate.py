"""The sums from which the objective and the dual value follow, all in float64."""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, kernel, next_task
from ..jit.vector import LANES, full, greatest, load, maximum, sqrt, total, widen
from .edges import Edges, edge_weight

MISFIT, PENALTY, PAIRING, FLUX, MISMATCH, EXCESS = SUMS = range(6)


class Candidate(NamedTuple):
    """An image and a dual, with the problem that they are to be scored on."""

    lams: tuple[float, ...]
    isotropic: bool
    data: np.ndarray
    image: np.ndarray
    duals: tuple[np.ndarray, ...]


class Counted(NamedTuple):
    """1 for the rows and the columns that enter the sums, and 0 for the others."""

    rows: np.ndarray
    columns: np.ndarray


@kernel
def add_up(tasks: Tasks, edges: Edges, candidate: Candidate, counted: Counted, sums: np.ndarray) -> None:
    """Fill sums[which, band]. With u = Dᵀp they are:

    MISFIT ‖y − θ‖², PENALTY λ·TV(θ), PAIRING ⟨u, y⟩, FLUX ‖u‖², MISMATCH ‖y − u − θ‖², and EXCESS, not a sum but
    the largest squared ratio of a dual to its limit.
    """
    lams, isotropic, data, image, duals = candidate
    zero = full(sums, 0)
    task = next_task(tasks)
    while task < tasks.total:
        misfit = penalty = pairing = flux = mismatch = excess = zero
        for row in range(edges.bands[task], edges.bands[task + 1]):
            if not counted.rows[row]:
                continue
            for column in range(0, edges.pitch, LANES):
                at = edges.origin + row * edges.pitch + column
                y, value, counts = widen(load(data, at)), widen(load(image, at)), load(counted.columns, column)
                u = size = ratio = zero
                for axis in range(len(lams)):
                    stride, dual = edges.strides[axis], widen(load(duals[axis], at))
                    limit = widen(edge_weight(edges, axis, row, column)) * lams[axis]
                    step = limit * (widen(load(image, at + stride)) - value)
                    used = dual / maximum(limit, 1e-300)
                    u += widen(load(duals[axis], at - stride)) - dual
                    if isotropic:
                        size, ratio = size + step * step, ratio + used * used
                    else:
                        size, ratio = size + abs(step), maximum(ratio, used * used)
                if isotropic:
                    size = sqrt(size)
                residual, u = (y - value) * counts, u * counts
                misfit += residual * residual
                penalty += size * counts
                pairing += u * y
                flux += u * u
                mismatch += (residual - u) * (residual - u)
                excess = maximum(ratio * counts, excess)
        sums[MISFIT, task], sums[PENALTY, task], sums[PAIRING, task] = total(misfit), total(penalty), total(pairing)
        sums[FLUX, task], sums[MISMATCH, task], sums[EXCESS, task] = total(flux), total(mismatch), greatest(excess)
        task = next_task(tasks)
