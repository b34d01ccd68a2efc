"""The blurred problem: its convolution, its objective, and a lower bound on that. Sums are in float64."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..jit import cached_property
from ..jit.vector import LANES
from ..solvers.problem import Certificate, Problem
from ..solvers.workspace import Workspace

_BRIGHTEST_LAMP = 1000  # times the box's height, is allowed where a few pixels are saturated
_DARKEST = 1e-30  # stands in for no light at all, whose logarithm is not finite


def grid_for(seen: tuple[int, ...], kernel: tuple[int, ...]) -> tuple[int, ...]:
    """Sizes that transform quickly. A row is whole vectors, and so is the half spectrum."""
    *others, columns = (n + k - 1 for n, k in zip(seen, kernel, strict=True))
    sizes = [fft.next_fast_len(size, real=True) for size in others]
    sizes[-1] = LANES // 2 * fft.next_fast_len(math.ceil(others[-1] / (LANES // 2)))
    return *sizes, LANES * fft.next_fast_len(math.ceil(columns / LANES))


class Convolution:
    """A blur on a periodic grid that is large enough for nothing to wrap.

    θ lies at the grid's corner, and is larger than what was seen by the kernel's reach.
    """

    def __init__(self, kernel: np.ndarray, seen: tuple[int, ...], threads: int) -> None:
        self.kernel, self.threads, self.shape = kernel, threads, grid_for(seen, kernel.shape)
        sides = list(zip(seen, kernel.shape, strict=True))
        self.domain = tuple(slice(0, n + k - 1) for n, k in sides)
        self.seen = tuple(slice(k - 1, n + k - 1) for n, k in sides)  # where Kθ is the picture that was seen
        self.frame = tuple(slice(k - 1 - k // 2, n + k - 1 - k // 2) for n, k in sides)  # the same pixels in θ

    def transform(self, field: np.ndarray) -> np.ndarray:
        return fft.rfftn(field, self.shape, workers=self.threads)

    def restore(self, spectrum: np.ndarray) -> np.ndarray:
        """It may overwrite the spectrum. An axis at a time is quicker than `irfftn`, which copies it first."""
        spectrum = fft.ifftn(spectrum, axes=range(spectrum.ndim - 1), overwrite_x=True, workers=self.threads)
        return fft.irfft(spectrum, self.shape[-1], workers=self.threads)

    @cached_property
    def response(self) -> np.ndarray:
        return self.transform(self.kernel)

    def laplacian(self, weights: tuple[float, ...]) -> np.ndarray:
        """The response of DᵀD."""
        frequencies = [np.arange(n) / size for n, size in zip(self.response.shape, self.shape, strict=True)]
        parts = [(2 * weight * np.sin(np.pi * each)) ** 2 for weight, each in zip(weights, frequencies, strict=True)]
        return reduce(np.add.outer, parts)

    @cached_property
    def _single_response(self) -> np.ndarray:
        return self.response.astype(np.complex64)

    def _response_for(self, values: np.ndarray) -> np.ndarray:
        return self._single_response if values.dtype == np.float32 else self.response

    def blurred(self, theta: np.ndarray) -> np.ndarray:
        """Kθ, where it was seen."""
        return self.restore(self.transform(theta) * self._response_for(theta))[self.seen]

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        """Kᵀr, over all of θ."""
        field = np.zeros(self.shape, residual.dtype)
        field[self.seen] = residual
        return self.restore(self.transform(field) * self._response_for(field).conj())[self.domain]

    def unblurred(self, field: np.ndarray, damping: float) -> np.ndarray:
        """An r for which Kᵀr is near `field`, as far as the blur passes its frequencies."""
        response = self._response_for(field)
        return self.restore(self.transform(field) * (response / (np.abs(response) ** 2 + damping)))[self.seen]


class Photons(NamedTuple):
    """The first term is Poisson's likelihood, with y and v = K∗θ both counted from `zero`:

    (typical − zero) · Σ (v − y + y·log(y / v))

    The factor gives it the curvature of least squares at the typical brightness, so that λ keeps its scale.
    """

    zero: float
    typical: float


class Blur(NamedTuple):
    """With a blur, the first term is ½‖y − K∗θ‖², θ is larger than y by the kernel's reach, and a missing pixel keeps
    its edges. Under isotropic TV, a pixel's weight multiplies the norm of its differences."""

    kernel: np.ndarray
    box: tuple[float, float]  # θ lies within it
    soft: float = 0.0  # adds ½·soft·‖Dθ‖²
    photons: Photons | None = None
    saturated: np.ndarray | None = None  # there K∗θ may be above y at no cost, and θ above the box
    has_floor: bool = False  # the box's lower end is the true background, on which much of θ will lie


@dataclass(frozen=True, kw_only=True)
class BlurredProblem(Problem):
    blur: Blur


@dataclass(frozen=True)
class ScaledProblem:
    """The problem in the solver's units.

    Values are counted from `origin` in standard deviations of the picture, so float32 serves at any scale.
    """

    convolution: Convolution
    origin: float
    unit: float
    data: np.ndarray  # y, or NaN where it is missing
    saturated: np.ndarray | None
    curvature: float  # the factor of Poisson's likelihood, or 0 for least squares
    low: float
    high: float | np.ndarray
    lam: float
    axis_weights: tuple[float, ...]
    factors: list[np.ndarray] | None  # what multiplies λ at each edge, one array per axis
    soft: float
    isotropic: bool
    weights: np.ndarray | None  # of each pixel of θ, from which `factors` were made
    has_floor: bool

    @classmethod
    def of(cls, space: Workspace) -> "ScaledProblem":
        problem = space.problem
        assert isinstance(problem, BlurredProblem)
        blur = problem.blur
        convolution = Convolution(blur.kernel, problem.samples.shape, space.threads)
        origin, unit = space.centre if blur.photons is None else blur.photons.zero, space.deviation
        data = (space.grid.view(space.data) + (space.centre - origin)) / unit
        if blur.photons is not None:
            data = data.clip(0)
        if problem.missing is not None:
            data[problem.missing] = np.nan
        low, high = ((end - origin) / unit for end in blur.box)
        saturated = blur.saturated if blur.saturated is not None and blur.saturated.any() else None
        weights = None if problem.weights is None else _pixel_weights(problem.weights, convolution)
        return cls(
            convolution,
            origin,
            unit,
            data,
            saturated,
            curvature=0.0 if blur.photons is None else (blur.photons.typical - origin) / unit,
            low=low,
            high=high if saturated is None else _raised_where(saturated, low, high, convolution),
            lam=max(space.lams) / unit,
            axis_weights=tuple(lam / max(space.lams) for lam in space.lams),
            factors=None if weights is None else _edge_factors(weights, problem.isotropic),
            weights=weights,
            soft=blur.soft,
            isotropic=problem.isotropic,
            has_floor=blur.has_floor,
        )

    @cached_property
    def _known(self) -> np.ndarray:
        return np.nan_to_num(self.data)

    def limit(self, axis: int) -> float | np.ndarray:
        return self.lam if self.factors is None else self.lam * self.factors[axis]

    def objective(self, theta: np.ndarray) -> float:
        y, fitted = self._known, self.convolution.blurred(theta)
        fitted = np.where(np.isnan(self.data), y, fitted)
        if self.saturated is not None:
            np.minimum(fitted, y, out=fitted, where=self.saturated)
        if self.curvature:
            misfit = self.curvature * np.sum(fitted - y + y * np.log(y.clip(_DARKEST) / fitted.clip(_DARKEST)))
        else:
            misfit = np.sum((fitted - y) ** 2) / 2
        steps = [
            weight * np.diff(theta, axis=axis, append=theta.take([-1], axis))
            for axis, weight in enumerate(self.axis_weights)
        ]
        squares = sum(step * step for step in steps) if self.soft or self.isotropic else 0.0
        if self.isotropic:
            penalty = np.sum(self.limit(0) * np.sqrt(squares))
        else:
            penalty = sum(np.sum(self.limit(axis) * np.abs(step)) for axis, step in enumerate(steps))
        return float(misfit + penalty + self.soft / 2 * np.sum(squares))

    def within_limits(self, duals: list[np.ndarray]) -> list[np.ndarray]:
        """The nearest duals that TV alone allows."""
        if self.isotropic:
            inside = self.limit(0) / np.maximum(np.sqrt(sum(dual * dual for dual in duals)), self.limit(0))
            return [dual * inside for dual in duals]
        return [dual.clip(-self.limit(axis), self.limit(axis)) for axis, dual in enumerate(duals)]

    def may_move(self, residual: np.ndarray) -> np.ndarray:
        """r is pinned at a pixel that is missing, has no photons, or is saturated and explained."""
        free = self.data > 0 if self.curvature else ~np.isnan(self.data)
        return free if self.saturated is None else free & ~(self.saturated & (residual >= -1e-6 * self.lam))

    def pull(self, residual: np.ndarray, duals: list[np.ndarray]) -> np.ndarray:
        """q = Kᵀr + Dᵀp, which at the optimum is 0 wherever the box does not hold θ."""
        result = self.convolution.adjoint(residual)
        for axis, (dual, weight) in enumerate(zip(duals, self.axis_weights, strict=True)):
            result -= weight * np.diff(dual, axis=axis, prepend=dual.dtype.type(0))
        return result

    def bound(self, residual: np.ndarray, duals: list[np.ndarray]) -> float:
        """For any r, and any p that is 0 on edges that leave θ. Both are first made feasible.

        least squares:  −½‖r‖² − ⟨r, y⟩    − Σ (|p| − λ)₊² / 2·soft + Σ min(low·q, high·q)
        Poisson:        c·Σ y·log(1 − r/c) − the same
        """
        residual, y = np.where(np.isnan(self.data), 0, residual).astype(np.float64), self._known
        duals = [dual.astype(np.float64) for dual in duals]
        if not self.soft:  # with it, any dual has a finite cost
            duals = self.within_limits(duals)
        if self.saturated is not None:
            np.minimum(residual, 0, out=residual, where=self.saturated)
        if self.curvature:
            residual = np.minimum(residual, self.curvature * (1 - 1e-12))
            bound = self.curvature * np.sum(y * np.log1p(-residual / self.curvature))
        else:
            bound = -np.sum(residual * (residual / 2 + y))
        if self.soft:
            sizes = [np.sqrt(sum(dual * dual for dual in duals))] if self.isotropic else map(np.abs, duals)
            bound -= sum(np.sum((size - self.limit(k)).clip(0) ** 2) for k, size in enumerate(sizes)) / (2 * self.soft)
        q = self.pull(residual, duals)
        return float(bound + self.low * q.sum() + np.sum((self.high - self.low) * np.minimum(q, 0)))

    def certificate(self, theta: np.ndarray, residual: np.ndarray, duals: list[np.ndarray]) -> Certificate:
        """On λ's scale, for a θ within the box."""
        return Certificate(self.objective(theta) * self.unit**2, max(self.bound(residual, duals), 0.0) * self.unit**2)


def _over_domain(values: np.ndarray, convolution: Convolution) -> np.ndarray:
    """From the frame to all of θ."""
    sides = zip(convolution.frame, convolution.domain, strict=True)
    return np.pad(values, [(frame.start, domain.stop - frame.stop) for frame, domain in sides], "edge")


def _raised_where(saturated: np.ndarray, low: float, high: float, convolution: Convolution) -> np.ndarray:
    """The more pixels are saturated, the lower they are held, so that together they at most double the box."""
    times = min(_BRIGHTEST_LAMP, 1 + saturated.size / math.sqrt(np.count_nonzero(saturated)))
    return np.where(_over_domain(saturated, convolution), low + times * (high - low), high)


def _pixel_weights(weights: np.ndarray, convolution: Convolution) -> np.ndarray:
    """A pixel of weight 0 keeps its input in the end. Here it counts as 1, or its noise would grow without bound."""
    shape = tuple(part.stop - part.start for part in convolution.frame)
    return _over_domain(np.broadcast_to(np.where(weights > 0, weights, 1.0), shape), convolution)


def _edge_factors(weights: np.ndarray, isotropic: bool) -> list[np.ndarray]:
    if isotropic:
        return [weights] * weights.ndim
    return [(weights + np.roll(weights, -1, axis)) / 2 for axis in range(weights.ndim)]
