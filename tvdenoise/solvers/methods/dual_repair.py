"""Make a better dual point of ADMM's multipliers, for the blurred problem.

The bound charges q = Kᵀr + Dᵀp by the whole width of the box, so it lags far behind the picture. But q can be taken
out almost for nothing: its fine scales by moving p within its limits, and its coarse scales by moving r. The first is
itself a TV denoising problem, of which the default method needs only a few steps.
"""

import numpy as np

from ...base.settings import Settings
from ..layout.workspace import Workspace
from ..problem import Problem
from ..steps.blurred_gap import Blurred
from .accelerated import Accelerated

_STEPS = 4  # of the denoiser, each time
_DAMPING = 3e-3  # r is moved only at frequencies of which the blur passes more power than this


def repaired(
    problem: Blurred, residual: np.ndarray, duals: list[np.ndarray], held: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """New r and p. `held` is the box's multiplier, and −held is what q should be."""
    if problem.isotropic:  # its denoiser takes too many steps to be worth it
        return residual, duals
    convolution = problem.convolution
    # What the quadratic term adds to p stays as it is.
    movable = problem.within_limits(duals)
    fixed = [dual - own for dual, own in zip(duals, movable, strict=True)]
    signal = -(problem.pull(residual, fixed) + held)
    movable, left = _denoised(problem, signal, movable)
    change = convolution.unblurred(left, _DAMPING) * problem.may_move(residual)
    movable, _ = _denoised(problem, signal - convolution.adjoint(change), movable)
    return residual + change, [own + more for own, more in zip(movable, fixed, strict=True)]


def _denoised(problem: Blurred, signal: np.ndarray, start: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The duals that bring signal − Dᵀp nearest to 0, and that remainder."""
    plain = Problem(signal, problem.lam, axis_weights=problem.axis_weights, weights=problem.weights)
    space = Workspace(plain, problem.convolution.threads, single=signal.dtype == np.float32, centre=0.0)
    if space.trivial:
        return start, signal
    method = Accelerated(space, Settings())
    for field, dual, weight in zip(method.duals(), start, problem.axis_weights, strict=True):
        np.multiply(dual, weight, out=space.grid.view(field))
    for _ in range(_STEPS):
        method.step()
    pairs = zip(method.duals(), problem.axis_weights, strict=True)
    return [space.grid.view(field) / (weight or np.inf) for field, weight in pairs], space.grid.view(method.image())
