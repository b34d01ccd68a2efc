"""The blurred problem: its convolution, its objective, and a lower bound on that. Sums are in float64."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..image.stack import PerPixel
from ..jit import thread_map
from ..jit.vector import LANES
from ..solvers.problem import Problem
from ..solvers.workspace import Workspace

_BRIGHTEST_LAMP = 1000  # times the box's height, is allowed where a few pixels are saturated
_SHARED_FROM = 2**18  # pixels; a smaller transform is slower on several threads than on one
_DARKEST = 1e-30  # stands in for no light at all, whose logarithm is not finite
_WEAKEST_SOFT = 1e-30  # is added to the quadratic term, which the bound divides by and float32 could round to 0
_LUCY_STEPS, _LUCY_STRIDE = 3, 1.8  # twice the steps gain under 0.1 dB, and a stride under 2 is stable
# Light is given back within about so many pixels, to whatever stands this fraction above the ground. On simulated
# specimens, a smaller width brings back noise, and a larger one or a larger fraction gives light to the wrong things.
_LIGHT_WIDTH, _FAINTEST = 2.0, 0.01
_LEAST_COVERAGE = 1e-3  # a pixel of which less light was seen stays near the typical brightness


def grid_for(seen: tuple[int, ...], kernel: tuple[int, ...]) -> tuple[int, ...]:
    """Sizes that transform quickly. A row is whole vectors, and so is the half spectrum."""
    *others, columns = (n + k - 1 for n, k in zip(seen, kernel, strict=True))
    sizes = [fft.next_fast_len(size, real=True) for size in others]
    sizes[-1] = LANES // 2 * fft.next_fast_len(math.ceil(others[-1] / (LANES // 2)))
    return *sizes, LANES * fft.next_fast_len(math.ceil(columns / LANES))


def differences(values: np.ndarray, weights: Sequence[float]) -> Iterator[np.ndarray]:
    """Dθ along the last axes, one for each weight. It is 0 on the edges that leave θ."""
    axes = enumerate(weights, -len(weights))
    return (np.diff(values, axis=axis, append=values.take([-1], axis)) * weight for axis, weight in axes)


def divergence(edges: Sequence[np.ndarray], weights: Sequence[float]) -> np.ndarray:
    """−Dᵀp"""
    axes = enumerate(zip(edges, weights, strict=True), -len(weights))
    return reduce(np.add, (weight * np.diff(p, axis=axis, prepend=p.dtype.type(0)) for axis, (p, weight) in axes))


class Convolution:
    """A blur on a periodic grid that is large enough for nothing to wrap.

    θ lies at the grid's corner, and is larger than what was seen by the kernel's reach.
    """

    def __init__(self, kernel: np.ndarray, seen: tuple[int, ...], threads: int) -> None:
        self.kernel, self.shape = kernel, grid_for(seen, kernel.shape)
        self.threads = threads if math.prod(self.shape) >= _SHARED_FROM else 1
        sides = list(zip(seen, kernel.shape, strict=True))
        self.domain = tuple(slice(0, n + k - 1) for n, k in sides)
        self.seen = tuple(slice(k - 1, n + k - 1) for n, k in sides)  # where Kθ is the picture that was seen
        self.frame = tuple(slice(k - 1 - k // 2, n + k - 1 - k // 2) for n, k in sides)  # the same pixels in θ
        self.response = self.transform(kernel)
        self._responses = {4: self.response.astype(np.complex64), 8: self.response}  # by the bytes of a real value

    def transform(self, field: np.ndarray) -> np.ndarray:
        return fft.rfftn(field, self.shape, workers=self.threads)

    def restore(self, spectrum: np.ndarray) -> np.ndarray:
        """It may overwrite the spectrum. An axis at a time is quicker than `irfftn`, which copies it first."""
        spectrum = fft.ifftn(spectrum, axes=range(spectrum.ndim - 1), overwrite_x=True, workers=self.threads)
        return fft.irfft(spectrum, self.shape[-1], workers=self.threads)

    def blurred(self, theta: np.ndarray) -> np.ndarray:
        """Kθ, where it was seen."""
        return self.restore(self.transform(theta) * self._responses[theta.itemsize])[self.seen]

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        """Kᵀr, over all of θ."""
        field = np.zeros(self.shape, residual.dtype)
        field[self.seen] = residual
        return self.restore(self.transform(field) * self._responses[field.itemsize].conj())[self.domain]

    def unblurred(self, field: np.ndarray, damping: float) -> np.ndarray:
        """An r for which Kᵀr is near `field`, as far as the blur passes its frequencies."""
        response = self._responses[field.itemsize]
        return self.restore(self.transform(field) * (response / (np.abs(response) ** 2 + damping)))[self.seen]


class Brightness(NamedTuple):
    """The scale of brightness, which Poisson's likelihood and the roughness need."""

    zero: float  # it is counted from here
    darkest: float  # a little above `zero`
    typical: float


class Blur(NamedTuple):
    """With a blur, the first term is ½‖y − K∗θ‖², θ is larger than y by the kernel's reach, and a missing pixel keeps
    its edges. Under isotropic TV, a pixel's weight multiplies the norm of its differences.

    For photons the first term is typical·Σ (v − y + y·log(y / v)), where v = K∗θ. The factor gives it the curvature of
    least squares at the typical brightness, so that λ keeps its scale.
    """

    kernel: np.ndarray
    box: tuple[float, float]  # θ lies within it
    soft: float = 0.0  # adds ½·soft·‖Dθ‖²
    roughness: float = 0.0  # adds ½·roughness·Σ (Dθ)²·typical / b, where b is the local brightness
    light: Brightness | None = None
    has_photons: bool = False
    saturated: np.ndarray | None = None  # there K∗θ may be above y at no cost, and θ above the box
    has_floor: bool = False  # the box's lower end is the true background, on which much of θ will lie


@dataclass(frozen=True, kw_only=True)
class BlurredProblem(Problem):
    blur: Blur


class ScaledProblem:
    """Values are counted from `origin` in standard deviations of the picture, so float32 serves at any scale."""

    def __init__(self, space: Workspace) -> None:
        problem = space.problem
        assert isinstance(problem, BlurredProblem)
        blur, light = problem.blur, problem.blur.light or Brightness(space.centre, space.centre, space.centre)
        self.convolution = convolution = Convolution(blur.kernel, problem.samples.shape, space.threads)
        self.origin, self.unit, self.threads = light.zero, space.deviation, space.threads
        self.isotropic, self.has_floor = problem.isotropic, blur.has_floor
        levels = (*blur.box, light.darkest, light.typical)
        self.low, high, darkest, typical = ((level - self.origin) / self.unit for level in levels)
        self.curvature = typical if blur.has_photons else 0.0  # the factor of Poisson's likelihood

        self.is_seen = np.ones(problem.samples.shape, bool) if problem.missing is None else ~problem.missing
        y = (space.grid.view(space.data) + (space.centre - self.origin)) / self.unit
        self.y = np.where(self.is_seen, y.clip(0) if blur.has_photons else y, 0)
        self.saturated = blur.saturated if blur.saturated is not None and blur.saturated.any() else None
        self.high = high if self.saturated is None else _raised_where(self.saturated, self.low, high, convolution)

        self.lam = max(space.lams) / self.unit
        self.axis_weights = tuple(lam / max(space.lams) for lam in space.lams)
        self.weights = None if problem.weights is None else _pixel_weights(problem.weights, convolution)
        self.limits = self._at_edges(self.lam if self.weights is None else self.lam * self.weights)
        self.soft = blur.soft + blur.roughness  # the factor of the quadratic terms, at the typical brightness
        dimness = typical / self._local_brightness(darkest, typical) if blur.roughness else 1.0
        self.softs = self._at_edges(blur.soft + blur.roughness * dimness + _WEAKEST_SOFT)

    def _local_brightness(self, darkest: float, typical: float) -> np.ndarray:
        """Of each pixel of θ: a few steps of Richardson-Lucy, which are lengthened so that fewer are needed."""
        convolution, counts = self.convolution, self.y.astype(np.float32)
        coverage = convolution.adjoint(self.is_seen.astype(np.float32)).clip(0) + _LEAST_COVERAGE
        theta = ((convolution.adjoint(counts) + _LEAST_COVERAGE * typical) / coverage).clip(darkest)
        for _ in range(_LUCY_STEPS):
            excess = counts / convolution.blurred(theta).clip(darkest) - self.is_seen
            theta = (theta * (1 + _LUCY_STRIDE * convolution.adjoint(excess) / coverage)).clip(darkest)
        return theta

    def _at_edges(self, values: PerPixel) -> list[PerPixel]:
        """For each axis. An edge takes the mean of its two pixels, or under isotropic TV the one that it leaves."""
        if self.isotropic or not isinstance(values, np.ndarray):
            return [values] * self.y.ndim
        return [(values + np.roll(values, -1, axis)) / 2 for axis in range(self.y.ndim)]

    def _sizes(self, edges: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
        """What the penalties charge for: each edge's own size, or under isotropic TV the norm at each pixel."""
        return [np.sqrt(sum(each * each for each in edges))] if self.isotropic else map(np.abs, edges)

    def objective(self, theta: np.ndarray) -> float:
        y, fitted = self.y, np.where(self.is_seen, self.convolution.blurred(theta), 0)
        if self.saturated is not None:
            np.minimum(fitted, y, out=fitted, where=self.saturated)
        if self.curvature:
            misfit = self.curvature * np.sum(fitted - y + y * np.log(y.clip(_DARKEST) / fitted.clip(_DARKEST)))
        else:
            misfit = np.sum((fitted - y) ** 2) / 2
        terms = zip(self._sizes(differences(theta, self.axis_weights)), self.limits, self.softs, strict=False)
        return float(misfit + sum(np.sum((size * soft / 2 + limit) * size) for size, limit, soft in terms))

    def within_limits(self, duals: list[np.ndarray]) -> list[np.ndarray]:
        """The nearest duals that TV alone allows."""
        if self.isotropic:
            (norms,) = self._sizes(duals)
            inside = self.limits[0] / np.maximum(norms, self.limits[0])
            return [dual * inside for dual in duals]
        return [dual.clip(-limit, limit) for dual, limit in zip(duals, self.limits, strict=True)]

    def may_move(self, residual: np.ndarray) -> np.ndarray:
        """r is pinned at a pixel that is missing, has no photons, or is saturated and explained."""
        free = self.y > 0 if self.curvature else self.is_seen
        return free if self.saturated is None else free & ~(self.saturated & (residual >= -1e-6 * self.lam))

    def pull(self, residual: np.ndarray, duals: list[np.ndarray]) -> np.ndarray:
        """q = Kᵀr + Dᵀp, which at the optimum is 0 wherever the box does not hold θ."""
        return self.convolution.adjoint(residual) - divergence(duals, self.axis_weights)

    def bound(self, residual: np.ndarray, duals: list[np.ndarray]) -> float:
        """For any r, and any p that is 0 on edges that leave θ. Both are first made feasible.

        least squares:  −½‖r‖² − ⟨r, y⟩    − Σ (|p| − λ)₊² / 2·soft + Σ min(low·q, high·q)
        Poisson:        c·Σ y·log(1 − r/c) − the same
        """
        residual, y = np.where(self.is_seen, residual, 0).astype(np.float64), self.y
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
            terms = zip(self._sizes(duals), self.limits, self.softs, strict=False)
            bound -= sum(np.sum((size - limit).clip(0) ** 2 / soft) for size, limit, soft in terms) / 2
        q = self.pull(residual, duals)
        return float(bound + self.low * q.sum() + np.sum((self.high - self.low) * np.minimum(q, 0)))

    def with_its_light(self, theta: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Under Poisson's likelihood the penalties take some light, and more from one thing than from another.

        One step of Richardson-Lucy gives each its own back. It is taken on smoothed counts, so it brings little noise.
        """
        counted = self.is_seen if self.saturated is None else self.is_seen & ~self.saturated
        light = np.subtract(theta, self.low, dtype=dtype)
        explained = self.convolution.blurred(light) * counted
        lacking = np.subtract(self.y, self.low, dtype=dtype) * counted - explained
        smoothed = partial(ndimage.gaussian_filter, sigma=_LIGHT_WIDTH, axes=(-2, -1), truncate=2.5)
        lacking, explained = thread_map(smoothed, [lacking, explained], self.threads)
        changes = self.convolution.adjoint(smoothed(lacking / (explained.clip(0) + _FAINTEST * self.low)))
        return (theta + light * changes.clip(-1, 1)).clip(self.low, self.high)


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
