"""The fused lasso of one real signal, which Johnson's dynamic programme solves exactly."""

import math
from collections.abc import Sequence

import numpy as np

from ..jit import ParallelLoop
from ..kernels import johnson
from ..settings import Settings
from .method import Method
from .workspace import Workspace, threads_for

_NUMBERS_PER_SAMPLE = 16  # at most: the data, weights, limits, image and dual, the knots, and NumPy's temporaries


def fused(signal: np.ndarray, lams: np.ndarray, spread: float, threads: int) -> np.ndarray:
    """Of contiguous float64 values, whose greatest is `spread` above their least. `lams` has one λ, or one an edge."""
    # No dual can exceed this, so a larger λ changes nothing, except that it would swamp the signal's digits.
    lams = np.minimum(lams, spread * signal.size, dtype=np.float64)
    shifts, bends = np.empty((2, johnson.HALVES, signal.size + johnson.MARGIN))
    knots = johnson.Knots(shifts, bends, heads=np.empty(johnson.HALVES, np.int64), finished=np.zeros(1, np.int64))
    result, highs = np.empty_like(signal), np.empty_like(signal)
    threads = threads_for(signal.size, threads)
    ParallelLoop(johnson.fuse_signal, johnson.HALVES, threads, signal, lams, result, highs, knots).run()
    return result


class Johnson(Method):
    """The first step finds the answer, and any later one changes nothing."""

    name = "accelerated"

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        self.theta, self.dual = space.grid.blank_fields(2, space.dtype, spare=0, memory=space.memory)
        self.theta[...] = self.dual[...] = 0
        self.is_solved = False

    @classmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        return 8 * _NUMBERS_PER_SAMPLE * math.prod(shape)

    def step(self) -> None:
        """The dual is the running sum of θ − y."""
        if self.is_solved:
            return
        space, view = self.space, self.space.grid.view
        signal, theta, dual, weights = view(space.data), view(self.theta), view(self.dual)[:-1], space.weights_along(0)
        limits = space.limits[0] * (view(weights)[:-1] if weights.size else np.ones(1))
        theta[...] = fused(signal, limits, space.spread, space.threads)
        np.subtract(theta[:-1], signal[:-1], out=dual)
        np.cumsum(dual, out=dual)
        dual += limits * np.sign(np.diff(theta))  # so that at a jump, whatever the rounding, it is clipped to its limit
        np.clip(dual, -limits, limits, out=dual)
        self.is_solved = True

    def steps_at_once(self, most: int) -> int:
        count = most if self.is_solved else 1
        self.step()
        return count

    def duals(self) -> Sequence[np.ndarray]:
        return [self.dual]

    def image(self) -> np.ndarray:
        return self.theta

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return mismatch, 0.0
