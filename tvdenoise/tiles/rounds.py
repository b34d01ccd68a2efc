"""Solve all tiles, certify the whole, and go on with shifted tiles until its gap is met."""

import operator
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.settings import Settings
from ..solvers.driver import SINGLE_PRECISION_TOL
from ..solvers.problem import Certificate
from .mosaic import Mosaic
from .spill import Plane
from .tasks import Progress, Task, certify_tile, solve_tile

# Runs a function on every task, wherever it likes, and returns the results in order.
TileWork = Callable[[Task, Progress], Any]
Runner = Callable[[TileWork, Sequence[Task]], list[Any]]

_PATIENCE = 12  # rounds in which the gap must fall...
_LEAST_PROGRESS = 0.9  # ...to this share
# Tiles are solved to a share of tol, which leaves room for the seams. It halves after each round that fell short.
_TILE_SHARE, _LEAST_TILE_SHARE = 0.7, 1e-3


class Stitched(NamedTuple):
    mosaic: Mosaic | None  # None if the answer is the mean, everywhere
    certificate: Certificate
    iterations: int


def precision(settings: Settings) -> np.dtype:
    return np.dtype(np.float32 if settings.tol >= 10 * SINGLE_PRECISION_TOL else np.float64)


def solve_in_rounds(
    plane: Plane, settings: Settings, side: int, folder: Path, run: Runner, progress: Callable[[float], None]
) -> Stitched:
    before, iterations, gaps = None, 0, list[float]()
    while True:
        done = len(gaps)
        mosaic = Mosaic(folder / f"round{done}", plane.samples.shape, side, bool(done % 2), precision(settings))
        mosaic.folder.mkdir()
        share = max(_TILE_SHARE / 2 ** max(done - 1, 0), _LEAST_TILE_SHARE)
        own = replace(settings, tol=settings.tol * share, max_iter=settings.max_iter - iterations)
        tasks = [Task(plane, tile, own, mosaic, before) for tile in mosaic.tiles]
        iterations += max(1, *run(solve_tile, tasks))
        if before is not None:
            shutil.rmtree(before.folder, ignore_errors=True)
        sums, energies = zip(*run(certify_tile, tasks), strict=True)
        certificate = reduce(operator.or_, sums).certificate
        flat = Certificate(sum(energies) / 2, certificate.bound)
        if flat.objective <= certificate.objective and flat.gap <= settings.tol:
            return Stitched(None, flat, iterations)
        progress(certificate.gap)
        gaps.append(min(certificate.gap, flat.gap))
        stalled = done > _PATIENCE and min(gaps[-_PATIENCE:]) > _LEAST_PROGRESS * min(gaps[:-_PATIENCE])
        if certificate.gap <= settings.tol or iterations >= settings.max_iter or stalled:
            return Stitched(mosaic, certificate, iterations)
        before = mosaic
