"""Small planes, many to a kernel call and each on one thread. One by one, they would spend most of their time in Python.

This is only a quicker way to the same bytes, so it may leave any plane to the usual way.
"""

import math

import numpy as np

from .. import machine
from ..image.stack import Stack
from ..jit import ParallelLoop, clock
from ..jit.vector import LANES
from ..kernels import certificate, small_planes
from ..solvers.accelerated import Accelerated
from ..solvers.grid import grid_of
from ..solvers.records import Record
from ..solvers.relaxation import budget_for
from ..solvers.wavefront import whole_wavefront
from ..solvers.workspace import KERNEL_TYPES, band_height, rounded_down, threads_for
from .recipe import Recipe
from .render import within_type

_LARGEST = 256 * 256  # pixels. Such a plane and its duals still fit the cache of one core
# A few planes of more pixels than this gain too little to be worth compiling another kernel.
_LARGEST_OF_FEW, _MANY = 128 * 128, 16
_BATCH_PIXELS = 1 << 20  # a thread's share of one call, which then takes some hundredths of a second
_HUGE_LAM = 1e30  # it still fits float32
_SINGLE = np.dtype(np.float32)


def are_small_and_plain(recipe: Recipe, stack: Stack, target: np.ndarray) -> bool:
    """Whether `SmallPlanes` can take them."""
    shape, count = stack.shape, math.prod(stack.planes) * stack.channels
    return (
        len(shape) == 2
        and shape[1] >= LANES
        and math.prod(shape) <= (_LARGEST if count >= _MANY else _LARGEST_OF_FEW)
        and target.dtype == stack.samples.dtype
        and target.dtype in KERNEL_TYPES
        and recipe.method() is Accelerated
        and recipe.settings.tol >= Accelerated.single_precision_tol
        and recipe.color == "rgb"
        and not recipe.stages
        and max(recipe.lams) * max(stack.axis_weights or (1.0,)) < _HUGE_LAM
        and all(
            each is None for each in (recipe.period, recipe.settings.nodata, stack.nodata, stack.missing, stack.weights)
        )
    )


class SmallPlanes:
    """Set up once for a stack. Planes are counted along all its leading axes together."""

    def __init__(self, recipe: Recipe, stack: Stack, target: np.ndarray) -> None:
        self.stack, self.target, grid = stack, target, grid_of(stack.shape)
        self.threads = threads_for(stack.samples.size, recipe.settings.threads or machine.cores())
        pixels, budget = math.prod(grid.shape), budget_for(grid.shape, recipe.settings)
        self.at_once = max(self.threads * _BATCH_PIXELS // (pixels * stack.channels), 1)
        self.edges = grid.edges(np.zeros(0, _SINGLE))
        lams = [[lam * weight for weight in stack.axis_weights or (1.0, 1.0)] for lam in recipe.lams]
        least, greatest = within_type((-math.inf, math.inf), target.dtype, stack.span)
        self.shared = small_planes.Shared(
            lams=np.array(lams),
            limits=np.array([[rounded_down(lam, _SINGLE) for lam in own] for own in lams]),
            span=float(stack.span),
            least=least,
            greatest=greatest,
            band_height=band_height(grid.shape[1]),
            budget=budget,
            wave=whole_wavefront(grid.rows, pixels, math.ceil(budget.limit)),
            counted=grid.counted(None),
        )
        self.scratch = small_planes.ThreadScratch(
            grid.fields(self.threads * len(small_planes.FIELDS), _SINGLE).reshape(self.threads, -1, grid.size),
            np.empty((self.threads, grid.rows, 1)),
            np.empty((self.threads, len(certificate.SUMS), len(self.edges.bands) - 1)),
        )

    def restore(self, first: int, stop: int) -> list[Record | None]:
        """Some planes. It returns a record for each of their channels, or None where the target was left as it is."""
        began, samples, target = clock(), self.stack.samples, self.target
        numbers = range(first * self.stack.channels, stop * self.stack.channels)
        outcomes = np.zeros((len(numbers), len(small_planes.OUTCOMES)))
        if samples.flags.c_contiguous and samples.flags.aligned and target.flags.c_contiguous and target.flags.aligned:
            samples, target = samples.reshape(-1, *self.stack.shape), target.reshape(-1, *self.stack.shape)
            own = slice(numbers.start, numbers.stop)
            self._run(small_planes.PlaneBatch(samples[own], target[own], outcomes))
        else:
            where = np.unravel_index(numbers, samples.shape[:-2])
            copy = np.ascontiguousarray(samples[where])
            self._run(small_planes.PlaneBatch(copy, copy, outcomes))
            solved = outcomes[:, small_planes.ITERATIONS] > 0
            target[tuple(index[solved] for index in where)] = copy[solved]
        seconds = max(clock() - began, 0.0) / len(numbers)
        return [
            Record(int(iterations), seconds, objective, gap, 0.0, math.sqrt(movement), None) if iterations else None
            for iterations, objective, gap, movement in outcomes.tolist()
        ]

    def _run(self, batch: small_planes.PlaneBatch) -> None:
        arguments = (self.edges, self.shared, self.scratch, batch)
        ParallelLoop(small_planes.restore_planes, len(batch.samples), self.threads, *arguments).run()
