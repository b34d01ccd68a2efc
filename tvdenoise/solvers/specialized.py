"""ADMM that splits the penalty by axis, so that each subproblem is a set of exact 1-D fused lassos.

Each line's problem is scaled to have the penalty λ. Its dual is then the 2-D problem's own, as the gap needs.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..jit import ParallelLoop
from ..kernels import admm
from ..settings import Settings
from .lines import Lines
from .method import Method, field_bytes
from .starts import fill_start, rho_and_relaxation, starts_ahead
from .workspace import Workspace, squared_norm


class _Split(Method):
    name = "specialized"
    rho: float
    z: np.ndarray

    def __init__(self, space: Workspace, settings: Settings, more_fields: int) -> None:
        super().__init__(space, settings)
        self.rho, self.relaxation = rho_and_relaxation(space, settings)
        # One block for everything: the allocator hands it back from call to call, where several are paged in anew.
        fields = space.grid.fields(len(space.lams) + more_fields, space.dtype)
        self.p, self.more = fields[: len(space.lams)], fields[len(space.lams) :]
        self.lines = Lines(space, self.p)

    @classmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        return field_bytes(10 * len(shape) - 4, shape, settings)

    def duals(self) -> Sequence[np.ndarray]:
        return list(self.p)


class Specialized(_Split):
    """The constraint is Θ = Z: Θ carries the vertical penalty and Z the horizontal. ρW is Dᵀ of the rows' dual."""

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings, more_fields=4)
        self.theta, self.z, self.columns, self.rows = self.more
        self.changes = np.zeros(len(space.edges.bands) - 1)
        self.passes = [
            self.lines.solver(self.lines.build(0, self.columns, [], 0, 0)),
            self._bound(self._after_columns()),
            self.lines.solver(self.lines.build(1, self.rows, [], 1, 1)),
            self._bound(self._after_rows()),
        ]
        if starts_ahead(space, settings):
            fill_start(space, tuple(self.p), scratch=(self.theta, self.rows))
            self.resume()
        else:
            self.columns[...] = space.data

    def _after_columns(self) -> admm.HalfStep:
        """Θ, and the rows' signal ρ(αΘ + (1 − α)Z + W)."""
        return admm.HalfStep(
            signal=self.columns,
            dual=self.p[0],
            stride=self.space.grid.pitch,
            scale=1 / (1 + self.rho),
            solved=self.theta,
            solved_factor=self.rho * self.relaxation,
            other=self.z,
            other_factor=self.rho * (1 - self.relaxation),
            row_dual=self.p[1],
            pull_factor=1.0,
            following=self.rows,
        )

    def _after_rows(self) -> admm.HalfStep:
        """Z, and the columns' signal Y + ρ(Z − W)."""
        return admm.HalfStep(
            signal=self.rows,
            dual=self.p[1],
            stride=1,
            scale=1 / self.rho,
            solved=self.z,
            solved_factor=self.rho,
            other=self.space.data,
            other_factor=1.0,
            row_dual=self.p[1],
            pull_factor=-1.0,
            following=self.columns,
        )

    def _bound(self, half: admm.HalfStep) -> ParallelLoop:
        return ParallelLoop(
            admm.after_lines, len(self.changes), self.space.threads, self.space.edges, half, self.changes
        )

    def resume(self) -> None:
        """Z = Y − Dᵀp, and the columns' signal. Both follow if the rows' signal is ρZ + ρW."""
        from_data = self._after_columns()._replace(
            signal=self.space.data, scale=1.0, solved_factor=self.rho, other_factor=0.0, pull_factor=1 - self.rho
        )
        self._bound(from_data).run()
        self.passes[-1].run()

    def step(self) -> None:
        """
        each column of Θ ← FL_{λ/(1+ρ)}((Y + ρ(Z − W)) / (1 + ρ))
        each row of Z    ← FL_{λ/ρ}(Θ + W)
        W ← W + Θ − Z

        Relaxation α puts αΘ + (1 − α)Z in place of Θ in the last two lines.
        """
        for each in self.passes:
            each.run()

    def image(self) -> np.ndarray:
        return self.space.without_missing(self.theta)

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return math.sqrt(squared_norm(self.theta - self.z)), self.rho * math.sqrt(self.changes.sum())


class Consensus(_Split):
    """For a volume: one copy X_k for each family of lines, and the constraints X_k = Z. `pulls` are ρW_k."""

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings, more_fields=1)
        self.z = self.old_z = self.more[0]
        self.pulls = np.zeros_like(self.p)
        self.disagreement = 0.0

    def resume(self) -> None:
        self.pulls = -np.array([self.space.adjoint(dual, axis) for axis, dual in enumerate(self.p)])
        self.z[...] = self.space.data + self.pulls.sum(axis=0)

    def _fuse(self, axis: int, signal: np.ndarray) -> np.ndarray:
        """Solve FL_λ on each line of `signal`, and return what that takes off it."""
        self.lines.solver(self.lines.build(axis, signal, [], axis, axis)).run()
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
