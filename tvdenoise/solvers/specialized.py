"""ADMM that splits the penalty by axis, so that each subproblem is a set of exact 1-D fused lassos.

Each line's problem is scaled to have the penalty λ. Its dual is then the 2-D problem's own, as the gap needs.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..base.settings import Settings
from .aids import choose_aids
from .lines import Lines
from .method import Method
from .workspace import Workspace, squared_norm


class _Split(Method):
    rho: float

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        self.rho, self.relaxation = choose_aids(space, settings)
        self.p = space.grid.fields(len(space.lams), space.dtype)
        self.lines = Lines(space, self.p)
        self.z = self.old_z = np.zeros_like(space.data)

    def _fuse(self, axis: int, signal: np.ndarray) -> np.ndarray:
        """Solve FL_λ on each line of `signal`, and return what that takes off it."""
        self.lines.solve(self.lines.pose(axis, signal, [], axis, axis))
        return self.space.adjoint(self.p[axis], axis)

    def _relaxed(self, value: np.ndarray) -> np.ndarray:
        return value if self.relaxation == 1 else self.z + self.relaxation * (value - self.z)

    def resume(self) -> None:
        self.z = self.space.data - sum(self.space.adjoint(dual, axis) for axis, dual in enumerate(self.p))

    def duals(self) -> Sequence[np.ndarray]:
        return list(self.p)


class Specialized(_Split):
    """The constraint is Θ = Z: Θ carries the vertical penalty and Z the horizontal. `pull` is ρW."""

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        self.theta, self.pull = self.z, np.zeros_like(self.z)

    def resume(self) -> None:
        super().resume()
        self.pull = self.space.adjoint(self.p[1], 1)

    def step(self) -> None:
        """
        each column of Θ ← FL_{λ/(1+ρ)}((Y + ρ(Z − W)) / (1 + ρ))
        each row of Z    ← FL_{λ/ρ}(Θ + W)
        W ← W + Θ − Z

        Relaxation α puts αΘ + (1 − α)Z in place of Θ in the last two lines.
        """
        columns = self.space.data + self.rho * self.z - self.pull
        self.theta = (columns - self._fuse(0, columns)) / (1 + self.rho)
        rows = self.rho * self._relaxed(self.theta) + self.pull
        self.pull = self._fuse(1, rows)
        self.old_z, self.z = self.z, (rows - self.pull) / self.rho

    def image(self) -> np.ndarray:
        return self.space.without_missing(self.theta)

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return math.sqrt(squared_norm(self.theta - self.z)), self.rho * math.sqrt(squared_norm(self.z - self.old_z))


class Consensus(_Split):
    """For a volume: one copy X_k for each family of lines, and the constraints X_k = Z. `pulls` are ρW_k."""

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        self.pulls = np.zeros_like(self.p)
        self.disagreement = 0.0

    def resume(self) -> None:
        super().resume()
        self.pulls = -np.array([self.space.adjoint(dual, axis) for axis, dual in enumerate(self.p)])

    def step(self) -> None:
        """
        each line of X_k ← FL_{λ/ρ}(Z − W_k)
        Z ← (Y + ρ Σ (X_k + W_k)) / (1 + 3ρ)
        W_k ← W_k + X_k − Z
        """
        copies = []
        for axis, pull in enumerate(self.pulls):
            signal = self.rho * self.z - pull
            copies.append((signal - self._fuse(axis, signal)) / self.rho)
            pull += self.rho * self._relaxed(copies[-1])
        self.old_z, self.z = self.z, (self.space.data + self.pulls.sum(axis=0)) / (1 + len(copies) * self.rho)
        self.pulls -= self.rho * self.z
        self.disagreement = sum(squared_norm(copy - self.z) for copy in copies)

    def image(self) -> np.ndarray:
        return self.space.without_missing(self.z)

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return math.sqrt(self.disagreement), self.rho * math.sqrt(len(self.p) * squared_norm(self.z - self.old_z))
