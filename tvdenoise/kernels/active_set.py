"""Active-set sweeps of the 1-D fused lasso, on LANES lines (a strip) at once, with no branches."""

from typing import NamedTuple

import numpy as np

from ..jit import helper
from ..jit.vector import LANES, full, load, maximum, minimum, prefetch, prefetch_write, store, total, where

MOVEMENT, ENERGY, UNSETTLED = OUTCOMES = range(3)


class Strip(NamedTuple):
    """Each array holds one vector a sample, with one line in each lane."""

    length: int
    signal: np.ndarray
    dual: np.ndarray
    dual_step: int  # items from one sample to the next; the signal's is LANES
    limits: np.ndarray
    limit_step: int  # 0 if they are all the same


class Effort(NamedTuple):
    """A strip has settled when its violation is under `accuracy` times its movement, or is only `rounding`."""

    accuracy: float
    rounding: float
    most: int  # sweeps


@helper
def settle(
    strip: Strip, means: np.ndarray, effort: Effort, to_write_next: np.ndarray, to_read_next: np.ndarray
) -> tuple[float, float, bool]:
    """Improve the dual in place. Returns the first sweep's squared movement, ‖x‖², and whether it is unsettled.

    With x[i] = signal[i] + dual[i] − dual[i−1], an edge whose dual is at its limit is a jump, and the others are
    fused. Forward, a sum and a count that restart at each jump give each run's value. Backward, the residuals add
    up to the duals of the fused edges. A projected gradient step then makes a jump of a dual that is over its
    limit, and frees a jump that goes the wrong way. If it changes nothing, the solution is exact.

    `means` is scratch. `to_write_next` and `to_read_next` are only brought into the cache, for the strip to come:
    the first in the signal's steps, and the second in the dual's.
    """
    n, signal, dual, dual_step, limits, limit_step = strip
    zero, moved, done = full(signal, 0), 0.0, 0
    while True:
        run, count = zero, zero
        for i in range(n):
            edge = load(dual, i * dual_step)
            run += load(signal, i * LANES)
            count += 1
            store(means, i * LANES, (run + edge) / count)
            jump = abs(edge) >= load(limits, i * limit_step)
            run, count = where(jump, -edge, run), where(jump, 0, count)

        value = load(means, (n - 1) * LANES)
        flux = load(signal, (n - 1) * LANES) - value
        violation, movement, energy = zero, zero, value * value
        for ahead in range(n - 1):
            prefetch_write(to_write_next, ahead * LANES)
            prefetch(to_read_next, ahead * dual_step)
            i = n - 2 - ahead
            edge, limit, following = load(dual, i * dual_step), load(limits, i * limit_step), value
            jump = abs(edge) >= limit
            value, flux = where(jump, load(means, i * LANES), value), where(jump, edge, flux)
            better = minimum(maximum(flux + 0.5 * (following - value), -limit), limit)
            store(dual, i * dual_step, better)
            violation += (better - flux) * (better - flux)
            movement += (better - edge) * (better - edge)
            energy += value * value
            flux += load(signal, i * LANES) - value

        if done == 0:
            moved = total(movement)
        done += 1
        settled = total(violation) <= effort.accuracy * moved + effort.rounding
        if settled or done == effort.most:
            return moved, total(energy), not settled
