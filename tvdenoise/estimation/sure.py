"""Choose λ by minimising SURE, Stein's unbiased risk estimate, for noise that is known.

For noise with covariance C, the squared error of θ(y) is ‖y − θ‖² + 2·tr(C·∂θ/∂y), less a constant. The trace is
found by adding a little more of such noise, n, and seeing how much gets through: ⟨n, θ(y + εn) − θ(y)⟩ / ε. That
holds for either penalty, for volumes and for weights, and needs no count of regions.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..image.patches import FEW_PIXELS, side_by_side
from ..settings import Settings
from ..solvers.driver import Run, rescaled
from ..solvers.problem import Problem
from . import thresholds
from .features import Sample
from .noise import Noise

_STEP = 1.5  # between one λ and the next
_MOST_STEPS = 8
_TOL, _MOST_ITERATIONS = 1e-2, 200  # the risk settles long before the gap does


def least_risk(
    sample: Sample, channel: int, noise: Noise, axis_weights: tuple[float, ...] | None, settings: Settings
) -> float:
    """The λ for one channel, in the sample's units."""
    if not noise.sigma:
        return 0.0
    strength = float(np.mean(axis_weights or 1.0)) * (1.0 if sample.weights is None else float(sample.weights.mean()))
    planes_per_pixel = sample.values.ndim - 3  # 1 in a plane, and 2 in a volume
    guess = noise.usual_lam / planes_per_pixel / (strength or 1.0)
    return _minimise(_Trial(sample, channel, noise, axis_weights, settings).risk, guess)


class _Trial:
    """Solves y and y + εn as two halves of one image, mirrored so that neither disturbs the other."""

    def __init__(
        self, sample: Sample, channel: int, noise: Noise, axis_weights: tuple[float, ...] | None, settings: Settings
    ) -> None:
        some = slice(max(1, FEW_PIXELS // sample.values[0, 0].size))
        y, weights = (
            side_by_side(sample.values[channel, some]),
            None if sample.weights is None else sample.weights[some],
        )
        planes = (side_by_side(sample.values[0, some]) if channel else y).reshape(-1, y.shape[-1])
        missing = np.isnan(y)
        self.y, self.probe = np.where(missing, 0, y), np.where(missing, 0, noise.imitate(planes).reshape(y.shape))
        # Whole counts change by no less than one, and their ties hide what a smaller change would show.
        ties = np.count_nonzero(np.diff(y.ravel()) == 0) / y.size
        self.epsilon = thresholds.NUDGE + thresholds.NUDGE_FOR_TIES * ties
        self.problem = Problem(
            _mirrored(self.y, self.y + self.epsilon * self.probe),
            0.0,
            isotropic=settings.tv == "isotropic",
            axis_weights=axis_weights,
            weights=None if weights is None else _mirrored(side_by_side(weights), side_by_side(weights)),
            missing=_mirrored(missing, missing) if missing.any() else None,
        )
        self.present = ~missing
        self.settings = Settings(tol=_TOL, max_iter=_MOST_ITERATIONS, threads=settings.threads)
        self.last: Run | None = None

    def risk(self, lam: float) -> float:
        start = None
        if self.last is not None:
            start = rescaled(self.last.duals(), lam / self.last.problem.lam)
        self.last = Run(replace(self.problem, lam=lam), self.settings, start).finish()
        plain, probed = np.split(self.last.deviations(), 2, axis=-2)
        residual = self.y - np.float32(self.last.space.centre) - plain
        passed = self.probe * (probed[..., ::-1, :] - plain)
        return float((self.present * (residual * residual + 2 / self.epsilon * passed)).sum(dtype=np.float64))


def _mirrored(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.concatenate([first, second[..., ::-1, :]], axis=-2)


def _minimise(risk: Callable[[float], float], guess: float) -> float:
    """Walk downhill in steps of log λ, and then take the lowest point of a parabola through the last three."""
    risks = {step: risk(guess * _STEP**step) for step in (0, 1)}
    best, direction = (1, 1) if risks[1] < risks[0] else (0, -1)
    while abs(best) < _MOST_STEPS:
        risks[best + direction] = risk(guess * _STEP ** (best + direction))
        if risks[best + direction] >= risks[best]:
            below, above = risks[best - 1] - risks[best], risks[best + 1] - risks[best]
            return guess * _STEP ** (best + (below - above) / (2 * (below + above) or 1))
        best += direction
    return guess * _STEP**best
