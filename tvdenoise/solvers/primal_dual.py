"""The default method for isotropic TV and for complex pixels (Chambolle and Pock 2011, Algorithm 2)."""

import math
from collections.abc import Sequence

import numpy as np

from ..kernels import primal_dual
from ..settings import Settings
from .method import SINGLE_PRECISION_TOL, field_bytes
from .wavefront import WavefrontMethod
from .workspace import Workspace

_CONVEXITY = 0.25  # γ. Up to 1 is safe, but then θ's steps shrink too soon for wide regions
_FIRST_STEP = 2.0  # τ, which soon forgets its start
_WARM_STEP = 0.5  # τ after a warm start, which a longer step would partly undo
_FIRST_CHECK = 4  # iterations for each factor of ten in the gap, which only a weak λ gets by with
_FASTEST_FALL = 3  # after those, the gap seldom falls faster than this power of the iterations
_CHECK_COST = 8  # in iterations


class PrimalDual(WavefrontMethod):
    single_precision_tol = SINGLE_PRECISION_TOL * 30
    starts_coarsely = True
    first_review = 96

    def __init__(self, space: Workspace, settings: Settings) -> None:
        layers = space.grid.shape[0] if len(space.lams) > 1 else 1
        super().__init__(space, settings, positions=2 * layers + 1)
        fields = space.grid.blank_fields(2 + len(space.lams), space.dtype, spare=0, memory=space.memory)
        space.fill(fields[:2], space.data)
        space.fill(fields[2:], 0)
        image, ahead, *duals = fields
        # The bounds are widened by a rounding error, so that the answer meets them exactly once it is clipped.
        low, high = space.bounds
        self.state = primal_dual.State(
            data=space.data,
            image=image,
            ahead=ahead,
            duals=tuple(duals),
            limits=space.limits,
            isotropic=space.problem.isotropic,
            even=not space.edges.weights.size and len(set(space.limits)) == 1,
            bounds=(low - space.epsilon * abs(low), high + space.epsilon * abs(high)),
            movements=np.zeros(space.grid.rows),
        )
        self.tau, self.tol = _FIRST_STEP, settings.tol
        self.due = round(-_FIRST_CHECK * math.log10(settings.tol))

    @classmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        return field_bytes(3 * len(shape) + 3, shape, settings)

    def resume(self) -> None:
        self.space.fill_implied(self.state.image, self.state.duals)
        self.state.ahead[...] = self.state.image
        self.tau, self.due = _WARM_STEP, 1

    def iterate(self, count: int) -> None:
        """With d axes, and Π the projection of each pixel's duals on the ball of radius λ:

        p ← Π(p + Dθ̄ / 4dτ)
        θ ← (θ + τ(y − Dᵀp)) / (1 + τ), clipped to the bounds
        θ̄ ← θ + ω(θ − previous θ), and τ ← ωτ, where ω = 1 / √(1 + 2γτ)

        As τ falls, θ takes in ever less of the duals' rounding, so float32 will do even when they are large.
        """
        steps = np.empty((count, len(primal_dual.STEPS)), self.space.dtype)
        for own in steps:
            tau, omega = self.tau, 1 / math.sqrt(1 + 2 * _CONVEXITY * self.tau)
            own[:] = 1 / (4 * len(self.state.duals) * tau), tau / (1 + tau), omega
            self.tau = omega * tau
        self.run(primal_dual.advance, self.state, steps)

    def checked(self, gap: float) -> None:
        soonest = self.taken * (gap / self.tol) ** (1 / _FASTEST_FALL)
        # This spacing balances the cost of checking against that of running on after the gap is met.
        self.due = max(math.ceil(soonest), self.taken + math.isqrt(_CHECK_COST * self.taken // 2))

    def duals(self) -> Sequence[np.ndarray]:
        return self.state.duals

    def image(self) -> np.ndarray:
        return self.state.image

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return mismatch, math.sqrt(self.state.movements.sum())
