"""The sums from which the objective and the dual value follow, all in float64."""

import numpy as np

from .edges import Edges, edge_weight
from .jit import kernel
from .team import next_task
from .vector import LANES, full, greatest, load, maximum, sqrt, total, widen

MISFIT, PENALTY, PAIRING, FLUX, MISMATCH, EXCESS = SUMS = range(6)


@kernel
def add_up(
    tickets: np.ndarray,
    count: int,
    thread: int,
    edges: Edges,
    lams: tuple[float, ...],
    isotropic: bool,
    data: np.ndarray,
    image: np.ndarray,
    duals: tuple[np.ndarray, ...],
    counted: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill sums[which, band] over the columns where `counted` is 1. With u = Dᵀp they are:

    MISFIT ‖y − θ‖², PENALTY λ·TV(θ), PAIRING ⟨u, y⟩, FLUX ‖u‖², MISMATCH ‖y − u − θ‖², and EXCESS, not a sum but
    the largest squared ratio of a dual to its limit.
    """
    zero = full(sums, 0)
    task = next_task(tickets, count, thread)
    while task < count:
        misfit = penalty = pairing = flux = mismatch = excess = zero
        for row in range(edges.bands[task], edges.bands[task + 1]):
            for column in range(0, edges.pitch, LANES):
                at = edges.origin + row * edges.pitch + column
                y, value, share = widen(load(data, at)), widen(load(image, at)), load(counted, column)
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
                residual, u = (y - value) * share, u * share
                misfit += residual * residual
                penalty += size * share
                pairing += u * y
                flux += u * u
                mismatch += (residual - u) * (residual - u)
                excess = maximum(ratio * share, excess)
        sums[MISFIT, task], sums[PENALTY, task], sums[PAIRING, task] = total(misfit), total(penalty), total(pairing)
        sums[FLUX, task], sums[MISMATCH, task], sums[EXCESS, task] = total(flux), total(mismatch), greatest(excess)
        task = next_task(tickets, count, thread)
