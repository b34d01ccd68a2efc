"""Choose λ by minimising Stein's unbiased estimate of the error, for the noise that was measured.

For noise with covariance C, the squared error of θ(y) is ‖y − θ‖² + 2·tr(C·∂θ/∂y), less a constant. The trace is
found by adding a little more of such noise, n, and seeing how much gets through: ⟨n, θ(y + εn) − θ(y)⟩ / ε. That
holds for either penalty, for volumes and for weights, and needs no count of regions.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base.settings import Settings
from ..planes.basis import channel_groups
from ..planes.patches import take_patches
from ..planes.stack import Source
from ..solvers.driver import Run, rescaled
from ..solvers.problem import Problem
from .measure import Noise, as_blocks, measure, telling_blocks

_STEP = 1.5  # between one λ and the next
_MOST_STEPS = 8
_TOL = 1e-2
_SIDES = {2: (32, 32), 3: (16, 32, 32)}
_TRIAL_PIXELS = (3 * 2**14, 2**18)  # at least and at most; between them, a sixteenth of the image


def choose_lams(
    stack: Source, color: str, sigmas: tuple[float, ...] | None, settings: Settings
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """One λ a channel, shared by all planes. It has three digits, so that it can be typed back exactly."""
    pixels = min(max(math.prod((*stack.planes, *stack.shape)) // 16, _TRIAL_PIXELS[0]), _TRIAL_PIXELS[1])
    lams, levels = [], []
    for group in channel_groups(color, stack.channels):
        patches = take_patches(stack, group, _SIDES[len(stack.shape)], max(pixels, 2**17))
        blocks = [as_blocks(values) for values in patches.values]
        telling = telling_blocks(blocks[0])
        blocks = [each[telling] for each in blocks]
        count = max(1, pixels // patches.values[0, 0].size)
        weights = None if patches.weights is None else patches.weights[:count]
        for index, channel in enumerate(group):
            noise = measure(blocks[index], blocks[0])
            if sigmas is not None:
                noise = noise.at_level(sigmas[channel] / patches.unit)
            lam = 0.0
            if noise.sigma > 0:
                trial = _Trial(
                    patches.values[index, :count], patches.values[0, :count], weights, noise, stack, settings
                )
                lam = _minimise(trial.risk, trial.first_guess)
            lams.append(float(f"{lam * patches.unit:.3g}"))
            levels.append(float(f"{noise.sigma * patches.unit:.3g}"))
    return tuple(lams), tuple(levels)


def _mosaic(patches: np.ndarray) -> np.ndarray:
    """Patches side by side, about four to a row. Where they meet is just one more edge in the picture."""
    across = math.gcd(len(patches), 4)
    return np.concatenate(np.split(np.concatenate(list(patches), axis=-2), across, axis=-2), axis=-1)


class _Trial:
    """Solves y and y + εn as two halves of one image, mirrored so that neither disturbs the other."""

    def __init__(
        self,
        patches: np.ndarray,
        brightness: np.ndarray,
        weights: np.ndarray | None,
        noise: Noise,
        stack: Source,
        settings: Settings,
    ) -> None:
        y = _mosaic(patches)
        planes = _mosaic(brightness).reshape(-1, y.shape[-1])
        missing = np.isnan(y)
        self.y, self.probe = np.where(missing, 0, y), np.where(missing, 0, noise.imitate(planes).reshape(y.shape))
        # Whole counts change by no less than one, and their ties hide what a smaller change would show.
        self.epsilon = 0.1 + float(np.mean(y[..., 1:] == y[..., :-1]))
        self.problem = Problem(
            _mirrored(self.y, self.y + self.epsilon * self.probe),
            0.0,
            isotropic=settings.tv == "isotropic",
            axis_weights=stack.axis_weights,
            weights=None if weights is None else _mirrored(_mosaic(weights), _mosaic(weights)),
            missing=_mirrored(missing, missing) if missing.any() else None,
        )
        self.present = ~missing
        self.settings = replace(settings, method="accelerated", rho=None, tol=_TOL, max_iter=200)
        self.last: Run | None = None
        strength = float(np.mean(stack.axis_weights or 1.0)) * (1.0 if weights is None else float(weights.mean()))
        self.first_guess = 0.7 * noise.sigma * noise.gains[1] / (y.ndim - 1) / (strength or 1.0)

    def risk(self, lam: float) -> float:
        start = None
        if self.last is not None:
            start = rescaled(self.last.duals(), lam / self.last.problem.lam)
        self.last = Run(replace(self.problem, lam=lam), self.settings, start).finish()
        plain, probed = np.split(self.last.deviations(), 2, axis=-2)
        residual = (self.y - np.float32(self.last.space.centre) - plain) * self.present
        passed = self.probe * (probed[..., ::-1, :] - plain)
        return float((residual * residual + 2 / self.epsilon * passed).sum(dtype=np.float64))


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
