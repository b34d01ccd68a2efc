"""How a method begins: a first dual that is cheaper than its own steps, and for ADMM a ρ that suits the picture."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..jit import ParallelLoop
from ..kernels.gradient_step import GradientStep, gradient_step
from ..settings import Settings
from .grid import as_samples
from .problem import Problem
from .workspace import Workspace

_LEAST_COARSE_SIDE = 64  # pixels; a smaller picture is solved in no time anyway
_LEAST_COARSE_LAM = 0.5  # times the picture's standard deviation; below that, regions are only a few pixels wide

RELAXATION = 1.6


def fill_start(space: Workspace, duals: tuple[np.ndarray, ...], scratch: tuple[np.ndarray, ...]) -> None:
    """Two projected gradient steps from 0: the safe one, and one twice as long. Both sets of fields are filled."""
    tasks, safe = (len(space.edges.bands) - 1, space.threads), 1 / (4 * len(duals))
    ParallelLoop(
        gradient_step, *tasks, space.edges, space.limits, space.data, GradientStep(duals, True, safe, scratch)
    ).run()
    ParallelLoop(
        gradient_step, *tasks, space.edges, space.limits, space.data, GradientStep(scratch, False, 2 * safe, duals)
    ).run()


def coarse_problem(space: Workspace) -> Problem | None:
    """The same problem at half the size, whose dual is a start for the whole; or None, if it would not help.

    A gradient step carries news one pixel, so the iterations grow with the regions' width, and so with λ. At half the
    size the regions are half as wide, and each step costs a quarter. The data term shrinks twice as much as the
    penalty, so λ is halved.
    """
    problem, grid = space.problem, space.grid
    pictures = grid.pictures(grid.view(space.data))
    sides = pictures.shape[1:-1]
    if space.edges.weights.size or min(sides) < _LEAST_COARSE_SIDE:
        return None
    if min(space.lams) < _LEAST_COARSE_LAM * space.deviation:
        return None
    for axis, size in enumerate(sides, start=1):
        first = np.arange(0, size, 2)
        pictures = (pictures.take(first, axis) + pictures.take(np.minimum(first + 1, size - 1), axis)) / 2
    return replace(problem, samples=as_samples(pictures), lam=problem.lam / 2, span=1.0, bounds=space.bounds)


def doubled_dual(dual: np.ndarray, axis: int, sides: Sequence[int]) -> np.ndarray:
    """The dual along an axis, for pictures with these `sides`. It may be a little outside its limits.

    Both it and the one at half the size are arranged like `Grid.pictures`.
    """
    whole = 2 * dual
    for each, size in enumerate(sides, start=1):
        whole = whole.take(np.arange(size) // 2, each)
    edges = whole.swapaxes(0, 1 + axis)
    # An edge inside a pair of pixels carries the mean of the flows into and out of the pair.
    edges[2::2] += edges[1:-1:2]
    edges[::2] /= 2
    edges[-1] = 0
    return whole


def rho_and_relaxation(space: Workspace, settings: Settings) -> tuple[float, float]:
    """What both ADMM methods get unless ρ is given. ρ depends only on ratios, so the data's scale does not matter.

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
