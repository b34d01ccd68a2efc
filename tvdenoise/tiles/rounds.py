"""Solve all tiles, certify the whole, and go on with shifted tiles until its gap is met."""

import operator
import shutil
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import NamedTuple

from ..base.settings import Settings
from ..restore.pipeline import Pipeline
from ..solvers.problem import Certificate
from .memory import TilePlan
from .store import TileStore
from .tasks import Progress, Runner, Survey, Task, certify_tile, solve_tile

_PATIENCE = 12  # rounds in which the gap must fall...
_LEAST_PROGRESS = 0.9  # ...to this fraction
# Tiles are solved to a fraction of tol, which leaves room for the seams. It halves after each round that fell short.
_TILE_FRACTION, _LEAST_TILE_FRACTION = 0.7, 1e-3


class Stitched(NamedTuple):
    store: TileStore | None  # None if the answer is the mean, everywhere
    certificate: Certificate
    iterations: int


@dataclass(frozen=True)
class Rounds:
    """For one channel of one plane."""

    pipeline: Pipeline
    survey: Survey
    channel: int
    plan: TilePlan
    folder: Path
    run: Runner

    def _tasks(self, number: int, settings: Settings, before: TileStore | None) -> list[Task]:
        tiling = replace(self.plan.tiling, shifted=bool(number % 2))
        store = TileStore(self.folder / f"round{number}", tiling, self.plan.dtype)
        store.folder.mkdir(parents=True)
        shared = (self.pipeline, self.survey, self.channel)
        return [Task(*shared, tile, settings, store, before, self.plan.may_widen) for tile in tiling.tiles()]

    def solve_each_tile(self, settings: Settings) -> Stitched:
        """One round, for a problem whose duals cannot be stitched. The gap is that of the worst tile."""
        tasks = self._tasks(0, settings, None)
        iterations, proofs = zip(*self.run(solve_tile, tasks, self.plan.bytes), strict=True)
        objective, gap = sum(proof.objective for proof in proofs), max(proof.gap for proof in proofs)
        return Stitched(tasks[0].store, Certificate(objective, objective * (1 - gap)), max(iterations))

    def solve_whole(self, settings: Settings, progress: Progress) -> Stitched:
        before, iterations, gaps = None, 0, list[float]()
        while True:
            done = len(gaps)
            fraction = max(_TILE_FRACTION / 2 ** max(done - 1, 0), _LEAST_TILE_FRACTION)
            own = replace(settings, tol=settings.tol * fraction, max_iter=settings.max_iter - iterations)
            tasks = self._tasks(done, own, before)
            iterations += max(1, *(count for count, _ in self.run(solve_tile, tasks, self.plan.bytes)))
            if before is not None:
                shutil.rmtree(before.folder, ignore_errors=True)
            sums, energies = zip(*self.run(certify_tile, tasks, self.plan.bytes), strict=True)
            certificate = reduce(operator.or_, sums).certificate
            flat = Certificate(sum(energies) / 2, certificate.bound)
            if flat.objective <= certificate.objective and flat.gap <= settings.tol:
                return Stitched(None, flat, iterations)
            progress(certificate.gap)
            gaps.append(min(certificate.gap, flat.gap))
            stalled = done > _PATIENCE and min(gaps[-_PATIENCE:]) > _LEAST_PROGRESS * min(gaps[:-_PATIENCE])
            if certificate.gap <= settings.tol or iterations >= settings.max_iter or stalled:
                return Stitched(tasks[0].store, certificate, iterations)
            before = tasks[0].store
