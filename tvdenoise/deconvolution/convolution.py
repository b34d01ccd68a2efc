"""A blur on a periodic grid that is large enough for nothing to wrap."""

import math
from functools import reduce

import numpy as np
from scipy import fft

from ..jit import cached_property
from ..jit.vector import LANES


def grid_for(seen: tuple[int, ...], kernel: tuple[int, ...]) -> tuple[int, ...]:
    """Sizes that transform quickly. A row is whole vectors, and so is the half spectrum."""
    *others, columns = (n + k - 1 for n, k in zip(seen, kernel, strict=True))
    sizes = [fft.next_fast_len(size, real=True) for size in others]
    sizes[-1] = LANES // 2 * fft.next_fast_len(math.ceil(others[-1] / (LANES // 2)))
    return *sizes, LANES * fft.next_fast_len(math.ceil(columns / LANES))


class Convolution:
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
