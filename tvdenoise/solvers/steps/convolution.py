"""A blur on a periodic grid that is large enough for nothing to wrap, and the certificate of the blurred problem."""

import math
from functools import cached_property, reduce

import numpy as np
from scipy import fft

from ...kernels.vector import LANES
from ..problem import Certificate


def grid_for(seen: tuple[int, ...], kernel: tuple[int, ...]) -> tuple[int, ...]:
    """Sizes that transform quickly. A row is whole vectors, and so is the half spectrum."""
    *others, columns = (n + k - 1 for n, k in zip(seen, kernel, strict=True))
    sizes = [fft.next_fast_len(size, real=True) for size in others]
    sizes[-1] = LANES // 2 * fft.next_fast_len(math.ceil(others[-1] / (LANES // 2)))
    return *sizes, LANES * fft.next_fast_len(math.ceil(columns / LANES))


class Blur:
    """θ lies at the grid's corner, and is larger than what was seen by the kernel's reach."""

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

    def pull(self, residual: np.ndarray, duals: list[np.ndarray]) -> np.ndarray:
        """Kᵀr + Dᵀp"""
        field = np.zeros(self.shape)
        field[self.seen] = residual
        result = self.restore(self.transform(field) * self.response.conj())[self.domain]
        for axis, dual in enumerate(duals):
            result -= np.diff(dual, axis=axis, prepend=0)
        return result

    def certify(
        self,
        data: np.ndarray,
        theta: np.ndarray,
        residual: np.ndarray,
        duals: list[np.ndarray],
        lams: tuple[float, ...],
        isotropic: bool,
        box: tuple[float, float],
    ) -> Certificate:
        """In float64, for θ within the box, any residual r that is 0 where y is missing, and feasible duals p:

        bound = −½‖r‖² − ⟨r, y⟩ + Σ min(low·q, high·q),  q = Kᵀr + Dᵀp
        """
        known = ~np.isnan(data)
        data = np.where(known, data, 0)
        misfit = (self.restore(self.transform(theta) * self.response)[self.seen] - data) * known
        steps = [lam * np.diff(theta, axis=axis, append=theta.take([-1], axis)) for axis, lam in enumerate(lams)]
        sizes = np.sqrt(sum(step * step for step in steps)) if isotropic else sum(np.abs(step) for step in steps)
        objective = float(np.einsum("i,i", misfit.ravel(), misfit.ravel()) / 2 + np.sum(sizes))

        q = self.pull(residual, duals)
        # min(low·q, high·q) is the middle of the box times q, less half its width times |q|.
        corner = (box[0] + box[1]) / 2 * q.sum() - (box[1] - box[0]) / 2 * np.abs(q).sum()
        return Certificate(objective, max(float(corner - np.sum(residual * (residual / 2 + data))), 0.0))
