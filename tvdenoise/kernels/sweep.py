"""One active-set sweep of the 1-D fused lasso, on LANES lines at once, with no branches."""

import numpy as np

from .jit import helper
from .vector import LANES, full, load, maximum, minimum, store, total, where


@helper
def sweep(
    signal: np.ndarray, dual: np.ndarray, limits: np.ndarray, varying: int, means: np.ndarray, n: int
) -> tuple[float, float, float]:
    """Improve `dual`, and return its squared distances from optimality and from where it began, and ‖x‖².

    Sample i of the lines starts at item i·LANES, and its limits at i·`varying`, which is 0 if they are all the same.
    With x[i] = signal[i] + dual[i] − dual[i−1], an edge whose dual is at its limit is a jump, and the others are
    fused. Forward, a sum and a count that restart at each jump give each run's value. Backward, the residuals add
    up to the duals of the fused edges. A projected gradient step then makes a jump of a dual that is over its
    limit, and frees a jump that goes the wrong way. If it changes nothing, the solution is exact.
    """
    zero = full(signal, 0)
    run, count = zero, zero
    for i in range(n):
        at = i * LANES
        edge = load(dual, at)
        run += load(signal, at)
        count += 1
        store(means, at, (run + edge) / count)
        jump = abs(edge) >= load(limits, i * varying)
        run, count = where(jump, -edge, run), where(jump, 0, count)

    value = load(means, (n - 1) * LANES)
    flux = load(signal, (n - 1) * LANES) - value
    violation, movement, energy = zero, zero, value * value
    for i in range(n - 2, -1, -1):
        at = i * LANES
        edge, limit, following = load(dual, at), load(limits, i * varying), value
        jump = abs(edge) >= limit
        value, flux = where(jump, load(means, at), value), where(jump, edge, flux)
        better = minimum(maximum(flux + 0.5 * (following - value), -limit), limit)
        store(dual, at, better)
        violation += (better - flux) * (better - flux)
        movement += (better - edge) * (better - edge)
        energy += value * value
        flux += load(signal, at) - value
    return total(violation), total(movement), total(energy)
