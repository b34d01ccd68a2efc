"""The scaled-form ADMM loop that the scripts share (Boyd et al. 2011, sections 3.1 to 3.4).

For minimise f(x) + g(z) subject to Ax = z, with u the multiplier over ρ:

    x ← argmin f(x) + ρ/2 ‖Ax − (z − u)‖²
    z ← argmin g(z) + ρ/2 ‖z − (Ax + u)‖²
    u ← u + Ax − z
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Step = Callable[[np.ndarray, float], np.ndarray]  # from the point to stay near, and ρ, to the minimiser
Linear = Callable[[np.ndarray], np.ndarray]

_IMBALANCE, _RHO_FACTOR = 5, 2  # ρ moves by this factor when one relative residual is so many times the other
_BALANCE_EVERY = 10  # iterations; each new ρ may cost a factorisation
_MOST_CHANGES = 60  # of ρ, since convergence is proved only once it stays fixed
_FLOOR = 1e-6  # of a variable's largest size so far; stands in for its size when it tends to zero


class Iterate(NamedTuple):
    x: np.ndarray
    z: np.ndarray


@dataclass(frozen=True)
class Control:
    tol: float = 1e-8  # for both residuals, each relative to the size of its variables
    max_iter: int = 50_000
    rho: float | None = None  # a fixed ρ; otherwise it starts from the problem's scale and balances the residuals
    watch: Callable[[Iterate], object] | None = None  # called after every iteration


DEFAULT = Control()


def _same(value: np.ndarray) -> np.ndarray:
    return value


def _norm(value: np.ndarray) -> float:
    return math.sqrt(np.vdot(value, value))


def admm(
    x_step: Step, z_step: Step, start: np.ndarray, rho: float, control: Control, A: Linear = _same, At: Linear = _same
) -> Iterate:
    """From z = `start` and u = 0. `At` is the transpose of `A`."""
    z, u = start, np.zeros_like(start)
    rho, changes = control.rho or rho, 0
    largest_primal = largest_dual = float(np.finfo(float).tiny)
    for iteration in range(1, control.max_iter + 1):
        x = x_step(z - u, rho)
        Ax, previous = A(x), z
        z = z_step(Ax + u, rho)
        u = u + Ax - z
        if control.watch is not None:
            control.watch(Iterate(x, z))

        primal_size, dual_size = max(_norm(Ax), _norm(z)), rho * _norm(At(u))
        dual_residual = rho * _norm(At(z - previous))
        largest_primal, largest_dual = max(largest_primal, primal_size), max(largest_dual, dual_size, dual_residual)
        primal = _norm(Ax - z) / max(primal_size, _FLOOR * largest_primal)
        dual = dual_residual / max(dual_size, _FLOOR * largest_dual)
        if max(primal, dual) <= control.tol:
            return Iterate(x, z)
        may_change = control.rho is None and iteration % _BALANCE_EVERY == 0 and changes < _MOST_CHANGES
        if may_change and max(primal, dual) > _IMBALANCE * min(primal, dual):
            factor = _RHO_FACTOR if primal > dual else 1 / _RHO_FACTOR
            rho, u, changes = rho * factor, u / factor, changes + 1
    reached = f"with residuals of {primal:.1e} and {dual:.1e}, not {control.tol:g}"
    warnings.warn(f"ADMM stopped after {control.max_iter} iterations {reached}", RuntimeWarning, stacklevel=3)
    return Iterate(x, z)
