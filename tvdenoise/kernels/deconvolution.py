"""The pointwise work of one ADMM step for a blurred picture, between its Fourier transforms.

Fields are (plane, row, column) and periodic, with whole vectors a row. Each split keeps one field a: the point to
which its proximal map is applied. The split variable is then prox(a), and its scaled multiplier is a − prox(a).
"""

from typing import NamedTuple

import numpy as np

from .jit import helper, kernel
from .team import Tasks, next_task
from .vector import LANES, Vector, full, load, maximum, minimum, sqrt, store, swap_pairs, where

BAND_ROWS = 16  # of one task


class Splits(NamedTuple):
    data: np.ndarray  # y, or NaN where nothing was seen
    blurred: np.ndarray  # for v = Kθ
    boxed: np.ndarray  # for w = θ
    edges: np.ndarray  # [axis], for z = Dθ; depth first, which a plane does not have
    rows: np.ndarray  # [axis, plane and row]: 1 where edges along that axis are penalised
    columns: np.ndarray  # [axis, column]: likewise
    weights: np.ndarray  # [axis], which multiply the differences
    threshold: float  # λ over the ρ of z
    isotropic: bool
    rho_blurred: float
    rho_boxed: float
    rho_edges: float
    low: float
    high: float
    relaxation: float


@helper
def _neighbour(row: int, axis: int, step: int, splits: Splits) -> int:
    """The row that is `step` further along an axis, counting the rows of all planes."""
    planes, rows, _ = splits.data.shape
    if axis == len(splits.weights) - 2:
        return row - row % rows + (row + step + rows) % rows
    return (row + (step + planes) * rows) % (planes * rows)


@helper
def _fitted(point: Vector, seen: Vector, rho: float) -> Vector:
    return where(seen >= -np.inf, (seen + point * rho) * (1 / (1 + rho)), point)


@helper
def _multiplier(first: Vector, second: Vector, third: Vector, splits: Splits) -> tuple[Vector, Vector, Vector]:
    """What the soft threshold takes off the edges of each pixel."""
    limit = splits.threshold
    if splits.isotropic:
        share = limit / maximum(sqrt(first * first + second * second + third * third), limit)
        return first * share, second * share, third * share
    return (
        minimum(maximum(first, -limit), limit),
        minimum(maximum(second, -limit), limit),
        minimum(maximum(third, -limit), limit),
    )


@kernel
def update_splits(
    tasks: Tasks,
    splits: Splits,
    theta: np.ndarray,
    image: np.ndarray,
    pulls: np.ndarray,
    rings: np.ndarray,
) -> None:
    """a ← a + α·(Aθ − prox(a)) for each split, where `image` is Kθ.

    Then ρ·(2·prox(a) − a), which the next θ is pulled towards, goes to `image` for v and to `pulls` for z.
    """
    planes, rows, width = theta.shape
    size, axes, ring, zero = theta.size, len(splits.weights), rings[tasks.thread], full(theta, 0)
    across, down, alpha = axes - 1, axes - 2, splits.relaxation
    task = next_task(tasks)
    while task < tasks.total:
        for row in range(task * BAND_ROWS, min((task + 1) * BAND_ROWS, planes * rows)):
            start, below, behind = (
                row * width,
                _neighbour(row, down, 1, splits) * width,
                _neighbour(row, -1, 1, splits) * width,
            )
            store(ring, 0, load(theta, start + width - LANES))
            store(ring, LANES, load(theta, start))
            for column in range(0, width, LANES):
                at = start + column
                point, seen = load(splits.blurred, at), load(splits.data, at)
                point += (load(image, at) - _fitted(point, seen, splits.rho_blurred)) * alpha
                store(splits.blurred, at, point)
                store(image, at, (_fitted(point, seen, splits.rho_blurred) * 2 - point) * splits.rho_blurred)

                here, point = load(theta, at), load(splits.boxed, at)
                store(splits.boxed, at, point + (here - minimum(maximum(point, splits.low), splits.high)) * alpha)

                right = load(theta, at + 1) if column + LANES < width else load(ring, 1)
                x, y, z = load(splits.edges, across * size + at), load(splits.edges, down * size + at), zero
                on_x = load(splits.columns, across * width + column) * splits.rows[across, row]
                on_y = load(splits.columns, down * width + column) * splits.rows[down, row]
                on_z = zero
                if axes == 3:
                    z, on_z = load(splits.edges, at), load(splits.columns, column) * splits.rows[0, row]
                off_x, off_y, off_z = _multiplier(x * on_x, y * on_y, z * on_z, splits)
                x += ((right - here) * splits.weights[across] - x + off_x) * alpha
                y += ((load(theta, below + column) - here) * splits.weights[down] - y + off_y) * alpha
                if axes == 3:
                    z += ((load(theta, behind + column) - here) * splits.weights[0] - z + off_z) * alpha
                off_x, off_y, off_z = _multiplier(x * on_x, y * on_y, z * on_z, splits)
                store(splits.edges, across * size + at, x)
                store(splits.edges, down * size + at, y)
                store(pulls, across * size + at, (x - off_x * 2) * (splits.rho_edges * splits.weights[across]))
                store(pulls, down * size + at, (y - off_y * 2) * (splits.rho_edges * splits.weights[down]))
                if axes == 3:
                    store(splits.edges, at, z)
                    store(pulls, at, (z - off_z * 2) * (splits.rho_edges * splits.weights[0]))
        task = next_task(tasks)


@kernel
def gather_pulls(
    tasks: Tasks,
    splits: Splits,
    pulls: np.ndarray,
    target: np.ndarray,
    rings: np.ndarray,
) -> None:
    """target ← Dᵀ·pulls, and the pull of the box."""
    planes, rows, width = target.shape
    size, axes, ring = target.size, len(splits.weights), rings[tasks.thread]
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
                point = load(splits.boxed, at)
                value = (minimum(maximum(point, splits.low), splits.high) * 2 - point) * splits.rho_boxed
                left = load(pulls, across + at - 1) if column else load(ring, LANES - 1)
                value += left - load(pulls, across + at) + load(pulls, down + above + column) - load(pulls, down + at)
                if axes == 3:
                    value += load(pulls, before + column) - load(pulls, at)
                store(target, at, value)
        task = next_task(tasks)


@kernel
def solve_spectra(
    tasks: Tasks,
    blur: np.ndarray,
    inverse: np.ndarray,
    through_blur: np.ndarray,
    direct: np.ndarray,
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
