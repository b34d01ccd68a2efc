"""The default method for isotropic TV, which does not split into lines: accelerated ascent on the dual."""

import math
from collections.abc import Sequence

import numpy as np

from ..base.settings import Settings
from ..kernels import gradient
from ..kernels.team import share
from .method import Method
from .workspace import Workspace


class DualAscent(Method):
    check_cost = 1.5

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        axes = len(space.lams)
        fields = space.grid.fields(3 * axes + 1, space.dtype)
        self.dual, self.ahead, self.spare = (tuple(fields[k * axes : (k + 1) * axes]) for k in range(3))
        self.answer = fields[-1]
        self.movements = np.zeros(len(space.edges.bands) - 1)
        self.age = 0

    def resume(self) -> None:
        for ahead, dual in zip(self.ahead, self.dual, strict=True):
            ahead[...] = dual

    def step(self) -> None:
        """With d axes, and Π the projection of each pixel's duals on the ball of radius λ:

        x ← y − Dᵀp̄
        p ← Π(p̄ + Dx / 4d)
        p̄ ← p + momentum·(p − previous p)
        θ ← a running average of x, which, unlike x, converges as fast as the dual value does
        """
        space = self.space
        momentum, blend = self.age / (self.age + 3), 4 / (self.age + 4)
        state = (self.dual, self.ahead, self.spare, momentum, self.answer, blend, self.movements)
        share(gradient.ascend, len(self.movements), space.threads, space.edges, space.limits, space.data, *state)
        self.ahead, self.spare = self.spare, self.ahead
        self.age += 1

    def duals(self) -> Sequence[np.ndarray]:
        return self.dual

    def image(self) -> np.ndarray:
        return self.answer

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return mismatch, math.sqrt(self.movements.sum())
