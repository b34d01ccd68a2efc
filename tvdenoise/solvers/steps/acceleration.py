"""What both ADMM methods get unless ρ is given: a fixed ρ chosen from the image, over-relaxation, and a start."""

import math

import numpy as np

from ...base.settings import Settings
from ..layout.workspace import Workspace

RELAXATION = 1.6


def rho_and_relaxation(space: Workspace, settings: Settings) -> tuple[float, float]:
    """ρ and the relaxation. ρ depends only on ratios, so the scale of the data does not matter.

    The best ρ grows with the size of the solution's flat regions. While λ mostly removes noise, they grow with λ
    over the mean difference between neighbours. Later they grow more slowly, with λ over the picture's contrast.
    `specialized` crosses a region in one line solve, so its ρ soon levels off. `scripts/rho.py` checks the rule.
    """
    if settings.rho is not None:
        return settings.rho, 1.0
    pixels = space.grid.view(space.data)
    steps = [_mean_step(pixels, axis) for axis, n in enumerate(pixels.shape) if n > 1]
    lam = float(np.mean(space.lams))
    if space.problem.weights is not None:
        lam *= float(np.mean(space.problem.weights))
    roughness = max(lam / float(np.mean(steps)), 1e-3)
    if settings.method == "specialized":
        return min(4.2 * roughness**0.7, 11.0), RELAXATION
    contrast = max(lam / space.deviation, 1e-3)
    return min(5 * roughness, 24 * math.sqrt(contrast), 1e6), RELAXATION


def starts_ahead(space: Workspace, settings: Settings) -> bool:
    """Whether to begin from `fill_start`. Under a λ above the picture's contrast, the textbook's start is nearer."""
    plain_plane = len(space.lams) == 2 and not space.problem.isotropic
    return settings.rho is None and plain_plane and max(space.lams) < space.deviation


def _mean_step(pixels: np.ndarray, axis: int) -> float:
    steps = np.diff(pixels, axis=axis)
    return float(np.abs(steps, out=steps).mean())
