"""ADMM that splits the penalty by axis, so that each subproblem is a set of exact 1-D fused lassos.

Each line's problem is scaled to have the penalty λ. Its dual is then the 2-D problem's own, as the gap needs.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..base.settings import Settings
from ..kernels import admm
from ..kernels.team import share
from .aids import choose_aids
from .lines import Lines
from .method import Method
from .workspace import Workspace, squared_norm


class _Split(Method):
    rho: float
    z: np.ndarray

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        self.rho, self.relaxation = choose_aids(space, settings)
        self.p = space.grid.fields(len(space.lams), space.dtype)
        self.lines = Lines(space, self.p)

    def resume(self) -> None:
        self.z = self.space.data - sum(self.space.adjoint(dual, axis) for axis, dual in enumerate(self.p))

    def duals(self) -> Sequence[np.ndarray]:
        return list(self.p)


class Specialized(_Split):
    """The constraint is Θ = Z: Θ carries the vertical penalty and Z the horizontal. ρW is Dᵀ of the rows' dual."""

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        self.theta, self.z, self.old_z, self.columns, self.rows = space.grid.fields(5, space.dtype)
        self.columns[...] = space.data
        signals = enumerate((self.columns, self.rows))
        self.solvers = [self.lines.solver(self.lines.pose(axis, signal, [], axis, axis)) for axis, signal in signals]

    def resume(self) -> None:
        super().resume()
        self.columns[...] = self.space.data + self.rho * self.z - self.space.adjoint(self.p[1], 1)

    def step(self) -> None:
        """
        each column of Θ ← FL_{λ/(1+ρ)}((Y + ρ(Z − W)) / (1 + ρ))
        each row of Z    ← FL_{λ/ρ}(Θ + W)
        W ← W + Θ − Z

        Relaxation α puts αΘ + (1 − α)Z in place of Θ in the last two lines.
        """
        space, rho, alpha = self.space, self.rho, self.relaxation
        run = partial(share, admm.after_lines, len(space.edges.bands) - 1, space.threads, space.edges)
        self.solvers[0]()
        theta = (self.columns, self.p[0], space.grid.pitch, 1 / (1 + rho), self.theta)
        run(*theta, rho * alpha, self.z, rho * (1 - alpha), 1.0, self.p[1], self.rows)
        self.solvers[1]()
        self.old_z, self.z = self.z, self.old_z
        run(self.rows, self.p[1], 1, 1 / rho, self.z, rho, space.data, 1.0, -1.0, self.p[1], self.columns)

    def image(self) -> np.ndarray:
        return self.space.without_missing(self.theta)

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return math.sqrt(squared_norm(self.theta - self.z)), self.rho * math.sqrt(squared_norm(self.z - self.old_z))


class Consensus(_Split):
    """For a volume: one copy X_k for each family of lines, and the constraints X_k = Z. `pulls` are ρW_k."""

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        self.z = self.old_z = np.zeros_like(space.data)
        self.pulls = np.zeros_like(self.p)
        self.disagreement = 0.0

    def resume(self) -> None:
        super().resume()
        self.pulls = -np.array([self.space.adjoint(dual, axis) for axis, dual in enumerate(self.p)])

    def _fuse(self, axis: int, signal: np.ndarray) -> np.ndarray:
        """Solve FL_λ on each line of `signal`, and return what that takes off it."""
        self.lines.solver(self.lines.pose(axis, signal, [], axis, axis))()
        return self.space.adjoint(self.p[axis], axis)

    def _relaxed(self, value: np.ndarray) -> np.ndarray:
        return value if self.relaxation == 1 else self.z + self.relaxation * (value - self.z)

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
