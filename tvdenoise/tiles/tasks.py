"""The work on one tile. A task names its inputs and outputs by path, so it can run on any machine that sees them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base import machine
from ..base.settings import Settings
from ..planes.stack import within
from ..solvers.driver import Run
from ..solvers.layout.workspace import Workspace
from ..solvers.problem import Sums
from .layout import Tile
from .mosaic import HORIZONTAL, IMAGE, VERTICAL, Mosaic
from .spill import Plane

Progress = Callable[[float], None]  # told the gap, or NaN, often; it may raise to stop the work


class Task(NamedTuple):
    plane: Plane
    tile: Tile
    settings: Settings
    mosaic: Mosaic
    before: Mosaic | None = None  # the round before


def solve_tile(task: Task, progress: Progress) -> int:
    """Solve a tile's window, store it in the mosaic, and return the number of iterations.

    After the first round, the duals of the edges that leave the window are held at their last values. They act on
    the tile as a known flow in or out, so that the optimum of the whole is the optimum of every tile.
    """
    window, start = task.tile.window, None
    problem = task.plane.problem(window)
    if task.before is not None:
        y, start = np.divide(problem.samples, problem.span, dtype=np.float64), []
        for axis, field in enumerate((VERTICAL, HORIZONTAL)):
            dual = task.before.read(field, window)
            pixels, edges = y.swapaxes(0, axis), dual.swapaxes(0, axis)
            pixels[-1] += edges[-1]
            edges[-1] = 0
            if first := window[axis].start:
                outside = (*window[:axis], slice(first - 1, first), *window[axis + 1 :])
                pixels[0] -= task.before.read(field, outside).ravel()
            dual *= 1 + 4 * np.finfo(dual.dtype).eps  # blending must not free a jump by rounding
            start.append(dual)
        problem = replace(problem, samples=y, span=1.0)
    run = Run(problem, task.settings, start)
    del start
    while not run.done:
        run.advance()
        progress(math.nan)
    task.mosaic.put(task.tile, [run.deviations(), *run.duals()], run.space.centre - task.plane.centre)
    return run.iteration


def certify_tile(task: Task, progress: Progress) -> tuple[Sums, float]:
    """The certificate's sums, and ‖y − mean‖², over the pixels that a tile owns, of the stitched image and dual."""
    progress(math.nan)
    box, mosaic = task.tile.grown(1), task.mosaic
    own, problem = within(task.tile.grown(0), box), task.plane.problem(box)
    threads = task.settings.threads or machine.cores()
    space = Workspace(problem, threads, single=mosaic.dtype == np.float32, centre=task.plane.centre)
    fields = space.grid.fields(3, space.dtype)
    for field in (IMAGE, VERTICAL, HORIZONTAL):
        mosaic.add_to(space.grid.view(fields[field]), field, box)
    space.grid.view(fields[HORIZONTAL])[:, -1] = 0  # in the flat layout, it would reach the next row
    data = space.grid.view(space.data)[own]
    energy = float(np.einsum("ij,ij", data, data, dtype=np.float64))
    return space.add_up(space.without_missing(fields[IMAGE]), list(fields[VERTICAL:]), own), energy
