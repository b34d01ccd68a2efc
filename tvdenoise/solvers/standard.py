"""ADMM on the constraint z = Dθ, and two ways to solve its system (I + ρL)θ = b, where L is the grid's Laplacian."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from .. import machine
from ..errors import SettingError
from ..jit import ParallelLoop
from ..kernels import admm
from ..machine import in_units
from ..settings import Settings
from .grid import laplacian_response
from .method import Method, field_bytes
from .starts import fill_start, rho_and_relaxation, starts_ahead
from .workspace import Workspace, squared_norm

Solver = Callable[[np.ndarray], None]  # replaces b by θ

_AUTO_SPARSE = {2: 512 * 512, 3: 20**3}  # pixels; a volume's factor fills in far faster

_LARGEST_FACTOR = 2**33  # bytes; SuperLU counts its storage, which it over-allocates, in 32 bits


class Standard(Method):
    """The state is z and p = −ρw, the dual itself."""

    name = "standard"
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
        self.right_side = ParallelLoop(admm.right_side, *tasks, space.data, state)
        self.threshold = ParallelLoop(admm.threshold, *tasks, space.limits, space.problem.isotropic, state)
        if starts_ahead(space, settings):
            fill_start(space, p, scratch=z)
            self.resume()

    @classmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        fields = 8 + (16 if settings.tv == "isotropic" else 9) * len(shape)
        factor = factor_bytes(shape) if uses_factor(shape, settings.linear_solver) else 0
        return field_bytes(fields, shape, settings) + factor

    @classmethod
    def check_fits(cls, shape: tuple[int, ...], settings: Settings, room: int) -> None:
        if settings.linear_solver == "sparse":
            check_factor(shape, room)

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
        self.right_side.run()
        self.solve(self.space.grid.view(self.theta))
        if self.uneven_limits is None:
            self.threshold.run()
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


def uses_factor(shape: tuple[int, ...], linear_solver: str) -> bool:
    return linear_solver == "sparse" or (linear_solver == "auto" and math.prod(shape) <= _AUTO_SPARSE[len(shape)])


def factor_bytes(shape: tuple[int, ...]) -> int:
    """About what the sparse factor takes: n·log n for a plane, and that times its thickness for a volume."""
    thinnest, middle = sorted((1, *shape))[-3:-1]
    return int(16 * math.prod(shape) * (4 + 9 * math.log2(middle + 1) * thinnest))


def check_factor(shape: tuple[int, ...], room: int) -> None:
    if (size := factor_bytes(shape)) > room:
        complaint = f"sparse needs a factor of about {in_units(size)} for this image, which will not fit; use dct"
        raise SettingError("linear_solver", complaint)


def make_solver(shape: tuple[int, ...], rho: float, kind: str, threads: int) -> Solver:
    return _by_factor(shape, rho) if uses_factor(shape, kind) else _by_transform(shape, rho, threads)


def _by_factor(shape: tuple[int, ...], rho: float) -> Solver:
    check_factor(shape, min(machine.free_memory(), _LARGEST_FACTOR))
    differences = (sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in reversed(shape))
    laplacian = reduce(sparse.kronsum, (d.T @ d for d in differences))
    matrix = sparse.csc_matrix(sparse.identity(math.prod(shape)) + rho * laplacian)
    factor = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda right: np.copyto(right, factor.solve(right.ravel()).reshape(shape))


def _by_transform(shape: tuple[int, ...], rho: float, threads: int) -> Solver:
    """The type-II cosine transform diagonalises L."""
    gains = 1 / (1 + rho * laplacian_response(shape, (1.0,) * len(shape)))

    def solve(right: np.ndarray) -> None:
        spectrum = fft.dctn(right, overwrite_x=True, workers=threads)
        spectrum *= gains
        result = fft.idctn(spectrum, overwrite_x=True, workers=threads)
        if not np.may_share_memory(result, right):  # SciPy works in place when it can, but does not promise to
            right[...] = result

    return solve
