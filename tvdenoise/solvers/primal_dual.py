"""The default method for isotropic TV, which does not split into lines (Chambolle and Pock 2011, Algorithm 2)."""

import math
from collections.abc import Sequence

import numpy as np

from ..jit import ParallelLoop
from ..kernels import primal_dual
from ..settings import Settings
from .method import SINGLE_PRECISION_TOL, Method, field_bytes
from .workspace import Workspace

_CONVEXITY = 0.25  # γ. Up to 1 is safe, but then θ's steps shrink too soon for wide regions
_FIRST_STEP = 2.0  # τ, which soon forgets its start
_FASTEST_FALL = 5  # the gap seldom falls faster than this power of the iterations


class PrimalDual(Method):
    name = "accelerated"
    single_precision_tol = SINGLE_PRECISION_TOL * 30
    starts_coarsely = True
    check_cost = 4.0

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        image, ahead, *duals = space.grid.fields(2 + len(space.lams), space.dtype)
        image[...] = ahead[...] = space.data
        even = not space.edges.weights.size and len(set(space.limits)) == 1
        steps = np.empty(len(primal_dual.STEPS), space.dtype)
        self.state = primal_dual.State(space.data, image, ahead, tuple(duals), space.limits, even, steps)
        bands = len(space.edges.bands) - 1
        self.movements = np.zeros((2, bands))
        self.phases = [
            ParallelLoop(primal_dual.advance, bands, space.threads, phase, space.edges, self.state, self.movements)
            for phase in (primal_dual.SEAMS, primal_dual.BODY)
        ]
        self.tau, self.steps = _FIRST_STEP, 0
        self.last_gap, self.last_checked = 0.0, 0

    @classmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        return field_bytes(3 * len(shape) + 3, shape, settings)

    def resume(self) -> None:
        state = self.state
        flux = sum(self.space.adjoint(dual, axis) for axis, dual in enumerate(state.duals))
        state.image[...] = state.ahead[...] = state.data - flux

    def step(self) -> None:
        """With d axes, and Π the projection of each pixel's duals on the ball of radius λ:

        p ← Π(p + Dθ̄ / 4dτ)
        θ ← (θ + τ(y − Dᵀp)) / (1 + τ)
        θ̄ ← θ + ω(θ − previous θ), and τ ← ωτ, where ω = 1 / √(1 + 2γτ)

        As τ falls, θ takes in ever less of the duals' rounding, so float32 will do even when they are large.
        """
        tau, omega = self.tau, 1 / math.sqrt(1 + 2 * _CONVEXITY * self.tau)
        self.state.steps[:] = 1 / (4 * len(self.state.duals) * tau), tau / (1 + tau), omega
        for phase in self.phases:
            phase.run()
        self.tau, self.steps = omega * tau, self.steps + 1

    def checked(self, gap: float) -> None:
        self.last_gap, self.last_checked = gap, self.steps

    def forecast(self) -> float:
        return self.last_gap * (self.last_checked / self.steps) ** _FASTEST_FALL

    def duals(self) -> Sequence[np.ndarray]:
        return self.state.duals

    def image(self) -> np.ndarray:
        return self.state.image

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return mismatch, math.sqrt(self.movements.sum())
