"""The work on one tile. A task reads its own pixels through the pipeline, and names all else by path, so it can run on
any machine that sees the files."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..base import machine
from ..base.settings import Settings
from ..planes.render import Limits
from ..planes.stack import Box, within
from ..restore.pipeline import Pipeline
from ..solvers.driver import Run
from ..solvers.layout.workspace import Workspace
from ..solvers.problem import Certificate, Problem, Sums
from .layout import Tile
from .store import FIRST_DUAL, IMAGE, TileStore

Progress = Callable[[float], None]  # it is given the gap, or NaN, often, and may raise to stop the work
Work = Callable[[Any, Progress], Any]
# Runs a function on every task, wherever it likes, and returns the results in order. Each needs so many bytes.
Runner = Callable[[Work, Sequence[Any], int], list[Any]]


class Survey(NamedTuple):
    """What must be known of a whole plane before any tile of it is solved."""

    ranges: dict[int, Limits]  # of the stored samples, by the first channel of a group
    totals: np.ndarray  # (channel,): the sum of y
    counts: np.ndarray
    extremes: np.ndarray  # (channel, 2): the least y and the greatest

    def __or__(self, other: "Survey") -> "Survey":
        both = {key: (own, other.ranges[key]) for key, own in self.ranges.items()}
        ranges = {key: (min(first[0], second[0]), max(first[1], second[1])) for key, (first, second) in both.items()}
        lows, highs = np.minimum(self.extremes, other.extremes)[:, 0], np.maximum(self.extremes, other.extremes)[:, 1]
        return Survey(ranges, self.totals + other.totals, self.counts + other.counts, np.column_stack([lows, highs]))

    @property
    def known_ranges(self) -> dict[int, Limits]:
        return {key: (low, high) if low <= high else (0.0, 0.0) for key, (low, high) in self.ranges.items()}

    def centre(self, channel: int) -> float:
        return float(self.totals[channel] / max(self.counts[channel], 1))


def survey_box(task: tuple[Pipeline, Box], progress: Progress) -> Survey:
    progress(math.nan)
    pipeline, box = task
    part, recipe = pipeline.staged.read(box), pipeline.recipe
    ranges, rows = {}, []
    for group in recipe.groups:
        for channel in group:
            problem = part.solved_for.problem(channel, recipe.color, 0.0, recipe.isotropic)
            y = problem.samples if problem.missing is None else problem.samples[~problem.missing]
            ends = (float(y.min()), float(y.max())) if y.size else (math.inf, -math.inf)
            rows.append([y.sum(dtype=np.float64) / problem.span, y.size, *np.divide(ends, problem.span)])
        ranges[group[0]] = part.range_of(group) if y.size else (math.inf, -math.inf)
    table = np.array(rows)
    return Survey(ranges, table[:, 0], table[:, 1], table[:, 2:])


class Task(NamedTuple):
    pipeline: Pipeline
    survey: Survey
    channel: int
    tile: Tile
    settings: Settings
    store: TileStore
    before: TileStore | None = None  # the round before
    may_widen: bool = True  # there is memory to go on in float64

    def problem(self, box: Box) -> Problem:
        part = self.pipeline.staged.read(box)
        part.ranges = self.survey.known_ranges
        return self.pipeline.problem(part, self.channel)


def solve_tile(task: Task, progress: Progress) -> tuple[int, Certificate]:
    """Solve a tile's window and store it. Returns the number of iterations, and the window's own certificate."""
    window, start, centre = task.tile.window, None, task.survey.centre(task.channel)
    problem = task.problem(window)
    if (before := task.before) is not None:
        problem, centre = _with_fixed_flow(problem, centre, before, window), 0.0
        start = (_starting_dual(before, axis, window) for axis in range(len(window)))
    run = Run(problem, task.settings, start, may_widen=task.may_widen)
    while not run.done:
        run.advance()
        progress(math.nan)
    task.store.put(task.tile, [run.deviations(), *run.duals()], run.space.centre - centre)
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


def certify_tile(task: Task, progress: Progress) -> tuple[Sums, float]:
    """The certificate's sums, and ‖y − mean‖², over the pixels that a tile owns, of the stitched image and dual."""
    progress(math.nan)
    box, store = task.tile.grown(1), task.store
    own, threads = within(task.tile.grown(0), box), task.settings.threads or machine.cores()
    single, centre = store.dtype == np.float32, task.survey.centre(task.channel)
    space = Workspace(task.problem(box), threads, single=single, centre=centre)
    fields = space.grid.fields(FIRST_DUAL + len(box), space.dtype)
    for number, field in enumerate(fields):
        store.add_to(space.grid.view(field), number, box)
    for axis, dual in enumerate(fields[FIRST_DUAL:]):
        space.grid.view(dual).swapaxes(0, axis)[-1] = 0  # in the flat layout, it would reach the next row or slice
    data, axes = space.grid.view(space.data)[own], list(range(len(box)))
    energy = float(np.einsum(data, axes, data, axes, dtype=np.float64))
    return space.add_up(space.without_missing(fields[IMAGE]), list(fields[FIRST_DUAL:]), own), energy
