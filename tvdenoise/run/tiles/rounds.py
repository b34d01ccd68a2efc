"""Solve all tiles, certify the whole, and go on with shifted tiles until its gap is met.

A tile reads its own pixels through the pipeline, and names all else by path, so it can be solved on any machine that
sees the files.
"""

import math
import operator
import shutil
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ... import machine, stopping
from ...image.stack import Box, Limits, within
from ...pipeline.pipeline import Pipeline
from ...settings import Settings
from ...solvers.driver import Run
from ...solvers.problem import Certificate, Problem, Sums
from ...solvers.workspace import Workspace
from ..executor import current_executor
from .layout import Tile, TilePlan
from .store import FIRST_DUAL, IMAGE, TileStore

_PATIENCE = 12  # rounds in which the gap must fall...
_LEAST_PROGRESS = 0.9  # ...to this fraction
# Tiles are solved to a fraction of tol, which leaves room for the seams. It halves after each round that fell short.
_TILE_FRACTION, _LEAST_TILE_FRACTION = 0.5, 1e-3


class PlaneSurvey(NamedTuple):
    """What must be known of a whole plane before any tile of it is solved."""

    ranges: dict[int, Limits]  # of the stored samples, by the first channel of a group
    totals: np.ndarray  # (channel,): the sum of y
    counts: np.ndarray
    extremes: np.ndarray  # (channel, 2): the least y and the greatest

    def __or__(self, other: "PlaneSurvey") -> "PlaneSurvey":
        both = {key: (own, other.ranges[key]) for key, own in self.ranges.items()}
        ranges = {key: (min(first[0], second[0]), max(first[1], second[1])) for key, (first, second) in both.items()}
        lows, highs = np.minimum(self.extremes, other.extremes)[:, 0], np.maximum(self.extremes, other.extremes)[:, 1]
        return PlaneSurvey(
            ranges, self.totals + other.totals, self.counts + other.counts, np.column_stack([lows, highs])
        )

    @property
    def known_ranges(self) -> dict[int, Limits]:
        return {key: (low, high) if low <= high else (0.0, 0.0) for key, (low, high) in self.ranges.items()}

    def centre(self, channel: int) -> float:
        return float(self.totals[channel] / max(self.counts[channel], 1))


def survey_box(pipeline: Pipeline, box: Box) -> PlaneSurvey:
    part, treatment = pipeline.staged.read(box), pipeline.treatment
    ranges, rows = {}, []
    for group in treatment.groups:
        for channel in group:
            problem = part.solved_for.problem(channel, treatment.color, 0.0, treatment.isotropic)
            y = problem.samples if problem.missing is None else problem.samples[~problem.missing]
            ends = (float(y.min()), float(y.max())) if y.size else (math.inf, -math.inf)
            rows.append([y.sum(dtype=np.float64) / problem.span, y.size, *np.divide(ends, problem.span)])
        ranges[group[0]] = part.stored.range_of(group) if y.size else (math.inf, -math.inf)
    table = np.array(rows)
    return PlaneSurvey(ranges, table[:, 0], table[:, 1], table[:, 2:])


class TileJob(NamedTuple):
    pipeline: Pipeline
    survey: PlaneSurvey
    channel: int
    tile: Tile
    settings: Settings  # with this round's tolerance
    store: TileStore
    before: TileStore | None = None  # the round before
    may_widen: bool = True  # there is memory to go on in float64

    def problem(self, box: Box) -> Problem:
        part = self.pipeline.staged.read(box)
        part.stored.ranges = self.survey.known_ranges
        return self.pipeline.problem(part, self.channel)


def solve_tile(job: TileJob) -> tuple[int, Certificate]:
    """Solve a tile's window and store it. Returns the number of iterations, and the window's own certificate."""
    window, start, centre = job.tile.window, None, job.survey.centre(job.channel)
    problem = job.problem(window)
    if (before := job.before) is not None:
        problem, centre = _with_fixed_flow(problem, centre, before, window), 0.0
        start = (_starting_dual(before, axis, window) for axis in range(len(window)))
    method = job.pipeline.treatment.method(len(window))
    run = Run(problem, job.settings, start, method=method, may_widen=job.may_widen)
    while not run.done:
        run.advance()
        current_executor().progress()
    job.store.put(job.tile, [run.deviations(), *run.duals()], run.space.centre - centre)
    return run.iteration, run.certificate


def _with_fixed_flow(problem: Problem, centre: float, before: TileStore, window: Box) -> Problem:
    """The duals of the edges that leave the window are held at their last values, and `centre` is taken off.

    They act on the tile as a known flow in or out, so that the optimum of the whole is the optimum of every tile.
    """
    y = np.empty(problem.samples.shape, before.dtype)
    with np.errstate(over="ignore", invalid="ignore"):  # a missing pixel may hold anything
        for rows, samples in zip(y, problem.samples, strict=True):
            rows[...] = np.divide(samples, problem.span, dtype=np.float64) - centre
    for axis, part in enumerate(window):
        for place, side, sign in ((part.stop - 1, -1, 1), (part.start - 1, 0, -1)):
            if place >= 0:
                face = (*window[:axis], slice(place, place + 1), *window[axis + 1 :])
                np.moveaxis(y, axis, 0)[side] += sign * before.read(FIRST_DUAL + axis, face).squeeze(axis)
    return replace(problem, samples=y, span=1.0, survey=None)


def _starting_dual(before: TileStore, axis: int, window: Box) -> np.ndarray:
    dual = before.read(FIRST_DUAL + axis, window)
    dual.swapaxes(0, axis)[-1] = 0
    dual *= 1 + 4 * np.finfo(dual.dtype).eps  # blending must not free a jump by rounding
    return dual


def certify_tile(job: TileJob) -> tuple[Sums, float]:
    """The certificate's sums, and ‖y − mean‖², over the pixels that a tile owns, of the stitched image and dual."""
    box, store = job.tile.grown(1), job.store
    own, threads = within(job.tile.grown(0), box), job.settings.threads or machine.cores()
    single, centre = store.dtype == np.float32, job.survey.centre(job.channel)
    space = Workspace(job.problem(box), threads, single=single, centre=centre)
    fields = space.grid.fields(FIRST_DUAL + len(box), space.dtype)
    for number, field in enumerate(fields):
        store.add_to(space.grid.view(field), number, box)
    for axis, dual in enumerate(fields[FIRST_DUAL:]):
        space.grid.view(dual).swapaxes(0, axis)[-1] = 0  # in the flat layout, it would reach the next row or slice
    data, axes = space.grid.view(space.data)[own], list(range(len(box)))
    energy = float(np.einsum(data, axes, data, axes, dtype=np.float64))
    return space.add_up(space.without_missing(fields[IMAGE]), list(fields[FIRST_DUAL:]), own), energy


class Stitched(NamedTuple):
    store: TileStore | None  # None if the answer is the mean, everywhere
    certificate: Certificate
    iterations: int


@dataclass(frozen=True)
class Rounds:
    """For one channel of one plane."""

    pipeline: Pipeline
    survey: PlaneSurvey
    channel: int
    plan: TilePlan
    folder: Path

    def _jobs(self, number: int, settings: Settings, before: TileStore | None) -> list[TileJob]:
        tiling = replace(self.plan.tiling, shifted=bool(number % 2))
        store = TileStore(self.folder / f"round{number}", tiling, self.plan.dtype)
        with stopping.writing():
            store.folder.mkdir(parents=True)
        shared = (self.pipeline, self.survey, self.channel)
        return [TileJob(*shared, tile, settings, store, before, self.plan.may_widen) for tile in tiling.tiles()]

    def solve_each_tile(self) -> Stitched:
        """One round, for a problem whose duals cannot be stitched. The gap is that of the worst tile."""
        jobs = self._jobs(0, self.pipeline.treatment.settings, None)
        iterations, proofs = zip(*current_executor().gather(solve_tile, jobs, self.plan.bytes), strict=True)
        objective, gap = sum(proof.objective for proof in proofs), max(proof.gap for proof in proofs)
        return Stitched(jobs[0].store, Certificate(objective, objective * (1 - gap)), max(iterations))

    def solve_whole(self) -> Stitched:
        settings = self.pipeline.treatment.settings
        before, iterations, gaps = None, 0, list[float]()
        while True:
            done = len(gaps)
            fraction = max(_TILE_FRACTION / 2 ** max(done - 1, 0), _LEAST_TILE_FRACTION)
            own = replace(settings, tol=settings.tol * fraction, max_iter=settings.max_iter - iterations)
            jobs = self._jobs(done, own, before)
            iterations += max(1, *(count for count, _ in current_executor().gather(solve_tile, jobs, self.plan.bytes)))
            if before is not None:
                shutil.rmtree(before.folder, ignore_errors=True)
            sums, energies = zip(*current_executor().gather(certify_tile, jobs, self.plan.bytes), strict=True)
            certificate = reduce(operator.or_, sums).certificate
            flat = Certificate(sum(energies) / 2, certificate.bound)
            if flat.objective <= certificate.objective and flat.gap <= settings.tol:
                return Stitched(None, flat, iterations)
            current_executor().progress(certificate.gap)
            gaps.append(min(certificate.gap, flat.gap))
            stalled = done > _PATIENCE and min(gaps[-_PATIENCE:]) > _LEAST_PROGRESS * min(gaps[:-_PATIENCE])
            if certificate.gap <= settings.tol or iterations >= settings.max_iter or stalled:
                return Stitched(jobs[0].store, certificate, iterations)
            before = jobs[0].store
