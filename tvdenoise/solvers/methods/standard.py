"""ADMM on the constraint z = Dθ."""

import math
from collections.abc import Sequence

import numpy as np

from ...base.settings import Settings
from ...kernels import admm
from ...kernels.team import ParallelCall
from ..layout.workspace import Workspace, squared_norm
from ..steps.acceleration import rho_and_relaxation, starts_ahead
from ..steps.gradient_start import fill_start
from ..steps.laplacian import make_solver
from .method import Method


class Standard(Method):
    """The state is z and p = −ρw, the dual itself."""

    rho: float

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        self.rho, self.relaxation = rho_and_relaxation(space, settings)
        self.solve = make_solver(space.grid.shape, self.rho, settings.linear_solver, space.threads)
        self.axes = range(len(space.lams))
        self.theta = space.grid.fields(1, space.dtype)[0]
        self.p, self.z = (space.grid.fields(len(self.axes), space.dtype) for _ in range(2))
        # Where a pixel's edges have different limits, the isotropic projection needs Newton's method.
        uneven = space.problem.isotropic and (space.problem.weights is not None or len(set(space.limits)) > 1)
        self.uneven_limits = np.array([space.edge_limits(axis) for axis in self.axes]) if uneven else None
        tasks, z, p = (len(space.edges.bands) - 1, space.threads, space.edges), tuple(self.z), tuple(self.p)
        state = admm.Splitting(self.theta, z, p, self.rho, self.relaxation)
        self.right_side = ParallelCall(admm.right_side, *tasks, space.data, state)
        self.threshold = ParallelCall(admm.threshold, *tasks, space.limits, space.problem.isotropic, state)
        if starts_ahead(space, settings):
            fill_start(space, p, scratch=z)
            self.resume()

    def _differences(self, image: np.ndarray) -> np.ndarray:
        return np.array([self.space.difference(image, axis) for axis in self.axes])

    def _adjoint(self, edges: np.ndarray) -> np.ndarray:
        return sum((self.space.adjoint(edges[axis], axis) for axis in self.axes[1:]), self.space.adjoint(edges[0], 0))

    def resume(self) -> None:
        self.z[...] = self._differences(self.space.data - self._adjoint(self.p))

    def step(self) -> None:
        """With S the soft threshold (of each pixel's group, for isotropic TV):

        θ ← (I + ρL)⁻¹ (y + ρDᵀ(z + w))
        z ← S_{λ/ρ}(Dθ − w)
        w ← w + z − Dθ

        Relaxation α puts αDθ + (1 − α)z in place of Dθ. Since S is the identity less a projection, the last two
        lines are p ← project(p + ρDθ) and z ← Dθ + (old p − p) / ρ.
        """
        rho, alpha = self.rho, self.relaxation
        self.right_side()
        self.solve(self.space.grid.view(self.theta))
        if self.uneven_limits is None:
            self.threshold()
            return
        target = self.p + rho * (alpha * self._differences(self.theta) + (1 - alpha) * self.z)
        self.p[...] = _project_on_ellipsoids(target, self.uneven_limits)
        self.z[...] = (target - self.p) / rho

    def duals(self) -> Sequence[np.ndarray]:
        return list(self.p)

    def image(self) -> np.ndarray:
        return self.space.without_missing(self.theta)

    def residuals(self, mismatch: float) -> tuple[float, float]:
        """The previous z is not kept. By the steps above, with r = Dθ − z:

        (2 − α)·ρDᵀ(previous z − z) = θ − y + Dᵀ(p + ρ(1 − α)r)
        """
        primal, alpha = self._differences(self.theta) - self.z, self.relaxation
        dual = self.theta - self.space.data + self._adjoint(self.p + self.rho * (1 - alpha) * primal)
        return math.sqrt(squared_norm(primal)), math.sqrt(squared_norm(dual)) / (2 - alpha)


def _project_on_ellipsoids(points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """For each pixel, the nearest p with ‖p / radii‖ ≤ 1.

    It is points·r² / (r² + μ) for some μ ≥ 0. Newton's method on 1/‖p / radii‖ = 1 rises to μ from below, and lands
    on it in one step when the radii are equal, which is the plain group soft-threshold.
    """
    unit = radii.max() or 1.0
    radii = radii / unit
    pulled, squares = points / unit * radii, np.where(radii > 0, radii**2, 1)
    shift = np.zeros(points.shape[1])
    for _ in range(50):
        q = pulled / (squares + shift)
        norm = np.sqrt((q * q).sum(axis=0))
        if norm.max() <= 1 + 1e-12:
            break
        slope = (q * q / (squares + shift)).sum(axis=0)
        shift += np.maximum(norm - 1, 0) * norm**2 / np.maximum(slope, 1e-300)
    return q / np.maximum(norm, 1) * radii * unit
