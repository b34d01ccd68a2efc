"""The pointwise work of one ADMM step for a blurred picture, between its Fourier transforms.

Fields are (plane, row, column) and periodic, with whole vectors a row. Each split keeps one field a: the point to
which its proximal map is applied. The split variable is then prox(a), and its scaled multiplier is a − prox(a).
"""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import LANES, Vector, full, load, maximum, minimum, sqrt, store, swap_pairs, where

BAND_ROWS = 16  # of one task

ThreeEdges = tuple[Vector, Vector, Vector]  # that leave some pixels: across, down, and in depth


class Misfit(NamedTuple):
    """The split v = Kθ."""

    point: np.ndarray
    data: np.ndarray  # y, or NaN where nothing was seen
    saturated: np.ndarray  # 1 where v may be above y at no cost; empty if there is no such pixel
    curvature: float  # the factor of Poisson's likelihood, or 0 for least squares
    rho: float


class BoxSplit(NamedTuple):
    """The split w = θ."""

    point: np.ndarray
    low: float
    high: float
    highs: np.ndarray  # in place of `high`, one per pixel; or empty
    rho: float


class Penalty(NamedTuple):
    """The split z = Dθ."""

    points: np.ndarray  # [axis]; depth first, which a plane does not have
    rows: np.ndarray  # [axis, plane and row]: 1 where edges along that axis are penalised
    columns: np.ndarray  # [axis, column]: likewise
    axis_weights: np.ndarray  # which multiply the differences
    threshold: float  # λ / ρ
    thresholds: np.ndarray  # [axis]: in place of `threshold`, one per edge; or empty
    softening: float  # soft / (soft + ρ)
    softenings: np.ndarray  # likewise
    isotropic: bool
    rho: float


class Splits(NamedTuple):
    misfit: Misfit
    box: BoxSplit
    penalty: Penalty
    relaxation: float


@helper
def _neighbour(row: int, axis: int, step: int, splits: Splits) -> int:
    """The row that is `step` further along an axis, counting the rows of all planes."""
    planes, rows, _ = splits.misfit.data.shape
    if axis == len(splits.penalty.axis_weights) - 2:
        return row - row % rows + (row + step + rows) % rows
    return (row + (step + planes) * rows) % (planes * rows)


@helper
def _fitted(point: Vector, misfit: Misfit, at: int) -> Vector:
    """The v that minimises its term of the misfit + ½ρ(v − point)²."""
    seen = load(misfit.data, at)
    if misfit.curvature:
        reach = misfit.curvature / misfit.rho
        shifted = point - reach
        fitted = (shifted + sqrt(shifted * shifted + seen * (4 * reach))) * 0.5
    else:
        fitted = (seen + point * misfit.rho) * (1 / (1 + misfit.rho))
    if misfit.saturated.size:
        fitted = where(load(misfit.saturated, at) > 0, maximum(fitted, point), fitted)
    return where(seen >= -np.inf, fitted, point)


@helper
def _boxed(point: Vector, box: BoxSplit, at: int) -> Vector:
    return minimum(maximum(point, box.low), load(box.highs, at) if box.highs.size else full(point, box.high))


@helper
def _at_edges(fields: np.ndarray, usual: Vector, places: tuple[int, int, int]) -> ThreeEdges:
    if not fields.size:
        return usual, usual, usual
    return load(fields, places[0]), load(fields, places[1]), load(fields, places[2])


@helper
def _taken_off(edges: ThreeEdges, limits: ThreeEdges, more: ThreeEdges, isotropic: bool) -> ThreeEdges:
    """What the proximal map takes off a pixel's three edges: all up to the limit, and a fraction of what is beyond."""
    x, y, z = edges
    if isotropic:
        inside = limits[0] / maximum(sqrt(x * x + y * y + z * z), limits[0])
        off_x, off_y, off_z = x * inside, y * inside, z * inside
    else:
        off_x = minimum(maximum(x, -limits[0]), limits[0])
        off_y = minimum(maximum(y, -limits[1]), limits[1])
        off_z = minimum(maximum(z, -limits[2]), limits[2])
    return off_x + (x - off_x) * more[0], off_y + (y - off_y) * more[1], off_z + (z - off_z) * more[2]


@kernel
def update_splits(
    tasks: Tasks, splits: Splits, theta: np.ndarray, image: np.ndarray, pulls: np.ndarray, rings: np.ndarray
) -> None:
    """a ← a + α·(Aθ − prox(a)) for each split, where `image` is Kθ.

    Then ρ·(2·prox(a) − a), which the next θ is pulled towards, goes to `image` for v and to `pulls` for z.
    """
    misfit, box, penalty, alpha = splits
    planes, rows, width = theta.shape
    size, axes, ring, zero = theta.size, len(penalty.axis_weights), rings[tasks.thread], full(theta, 0)
    across, down, weights = axes - 1, axes - 2, penalty.axis_weights
    task = next_task(tasks)
    while task < tasks.total:
        for row in range(task * BAND_ROWS, min((task + 1) * BAND_ROWS, planes * rows)):
            start, below = row * width, _neighbour(row, down, 1, splits) * width
            behind = _neighbour(row, -1, 1, splits) * width
            store(ring, 0, load(theta, start + width - LANES))
            store(ring, LANES, load(theta, start))
            for column in range(0, width, LANES):
                at = start + column
                point = load(misfit.point, at)
                point += (load(image, at) - _fitted(point, misfit, at)) * alpha
                store(misfit.point, at, point)
                store(image, at, (_fitted(point, misfit, at) * 2 - point) * misfit.rho)

                here, point = load(theta, at), load(box.point, at)
                store(box.point, at, point + (here - _boxed(point, box, at)) * alpha)

                right = load(theta, at + 1) if column + LANES < width else load(ring, 1)
                x, y, z = load(penalty.points, across * size + at), load(penalty.points, down * size + at), zero
                on_x = load(penalty.columns, across * width + column) * penalty.rows[across, row]
                on_y = load(penalty.columns, down * width + column) * penalty.rows[down, row]
                on_z = zero
                if axes == 3:
                    z, on_z = load(penalty.points, at), load(penalty.columns, column) * penalty.rows[0, row]
                places = (across * size + at, down * size + at, at)
                limits = _at_edges(penalty.thresholds, zero + penalty.threshold, places)
                more = _at_edges(penalty.softenings, zero + penalty.softening, places)
                off_x, off_y, off_z = _taken_off((x * on_x, y * on_y, z * on_z), limits, more, penalty.isotropic)
                x += ((right - here) * weights[across] - x + off_x) * alpha
                y += ((load(theta, below + column) - here) * weights[down] - y + off_y) * alpha
                if axes == 3:
                    z += ((load(theta, behind + column) - here) * weights[0] - z + off_z) * alpha
                off_x, off_y, off_z = _taken_off((x * on_x, y * on_y, z * on_z), limits, more, penalty.isotropic)
                store(penalty.points, across * size + at, x)
                store(penalty.points, down * size + at, y)
                store(pulls, across * size + at, (x - off_x * 2) * (penalty.rho * weights[across]))
                store(pulls, down * size + at, (y - off_y * 2) * (penalty.rho * weights[down]))
                if axes == 3:
                    store(penalty.points, at, z)
                    store(pulls, at, (z - off_z * 2) * (penalty.rho * weights[0]))
        task = next_task(tasks)


@kernel
def gather_pulls(tasks: Tasks, splits: Splits, pulls: np.ndarray, target: np.ndarray, rings: np.ndarray) -> None:
    """target ← Dᵀ·pulls, and the pull of the box."""
    planes, rows, width = target.shape
    size, axes, ring = target.size, len(splits.penalty.axis_weights), rings[tasks.thread]
    across, down = (axes - 1) * size, (axes - 2) * size
    task = next_task(tasks)
    while task < tasks.total:
        for row in range(task * BAND_ROWS, min((task + 1) * BAND_ROWS, planes * rows)):
            start = row * width
            above, before = _neighbour(row, axes - 2, -1, splits) * width, _neighbour(row, -1, -1, splits) * width
            store(ring, 0, load(pulls, across + start + width - LANES))
            store(ring, LANES, load(pulls, across + start))
            for column in range(0, width, LANES):
                at = start + column
                point = load(splits.box.point, at)
                value = (_boxed(point, splits.box, at) * 2 - point) * splits.box.rho
                left = load(pulls, across + at - 1) if column else load(ring, LANES - 1)
                value += left - load(pulls, across + at) + load(pulls, down + above + column) - load(pulls, down + at)
                if axes == 3:
                    value += load(pulls, before + column) - load(pulls, at)
                store(target, at, value)
        task = next_task(tasks)


@kernel
def solve_spectra(
    tasks: Tasks, blur: np.ndarray, inverse: np.ndarray, through_blur: np.ndarray, direct: np.ndarray
) -> None:
    """In the Fourier domain: direct ← θ = (K̄·through_blur + direct)·inverse, and through_blur ← Kθ.

    A task is a row. Complex arrays come as pairs of reals, and `inverse` has each value twice.
    `blur[0]` has K's real part twice, and `blur[1]` its imaginary part with the signs − and +, so that
    K·x = blur[0]·x + blur[1]·(x with its parts swapped).
    """
    width, size = direct.shape[1], direct.size
    task = next_task(tasks)
    while task < tasks.total:
        for at in range(task * width, (task + 1) * width, LANES):
            real, imaginary, value = load(blur, at), load(blur, size + at), load(through_blur, at)
            value = (real * value - imaginary * swap_pairs(value) + load(direct, at)) * load(inverse, at)
            store(direct, at, value)
            store(through_blur, at, real * value + imaginary * swap_pairs(value))
        task = next_task(tasks)
