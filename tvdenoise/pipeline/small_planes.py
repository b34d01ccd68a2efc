"""Small planes, many to a kernel call and each on one thread. One by one, most of their time would go on Python.

This is only a quicker way to the same bytes, so it may leave any plane to the usual way.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import machine
from ..image.stack import Index, Stack
from ..jit import ParallelLoop, clock
from ..jit.vector import LANES
from ..kernels import certificate, small_planes
from ..kernels.rounds import IterationBudget
from ..solvers.accelerated import Accelerated
from ..solvers.grid import grid_of
from ..solvers.records import Record
from ..solvers.relaxation import budget_for
from ..solvers.wavefront import whole_wavefront
from ..solvers.workspace import KERNEL_TYPES, band_height, rounded_down, threads_for
from .render import within_type
from .treatment import Treatment

_LARGEST = 256 * 256  # pixels. Such a plane and its duals still fit the cache of one core
# Another kernel takes seconds to compile. Fewer than _MANY planes repay that only if they are tiny and more may follow.
_MANY, _TINY = 16, 128 * 128
_BATCH_PIXELS = 1 << 19  # a thread's share of one call, which then takes a few hundredths of a second
_KEPT_BATCHES = 4  # of a few planes each. A caller with a loop of its own then sets up only once
_HUGE_LAM = 1e30  # it still fits float32
_SINGLE = np.dtype(np.float32)


def are_small_and_plain(treatment: Treatment, stack: Stack, target: np.ndarray, *, more_may_follow: bool) -> bool:
    """Whether `restore_in_batches` can take them."""
    shape, count = stack.shape, math.prod(stack.planes) * stack.channels
    return (
        len(shape) == 2
        and shape[1] >= LANES
        and math.prod(shape) <= _LARGEST
        and (count >= _MANY or (more_may_follow and math.prod(shape) <= _TINY))
        and target.dtype == stack.samples.dtype
        and target.dtype in KERNEL_TYPES
        and treatment.method() is Accelerated
        and treatment.settings.tol >= Accelerated.single_precision_tol
        and treatment.color == "rgb"
        and not treatment.stages
        and max(treatment.lams) * max(stack.axis_weights or (1.0,)) < _HUGE_LAM
        and all(
            each is None
            for each in (treatment.period, treatment.settings.nodata, stack.nodata, stack.missing, stack.weights)
        )
    )


class _Form(NamedTuple):
    """All that setting up a batch depends on."""

    planes: int
    shape: tuple[int, ...]
    dtype: np.dtype
    span: float
    lams: tuple[float, ...]  # of each channel
    axis_weights: tuple[float, ...]
    budget: IterationBudget
    threads: int


class _Batch:
    """Fill `samples`, [plane, channel, row, column], and `run` restores them in place."""

    def __init__(self, form: _Form) -> None:
        grid, problems = grid_of(form.shape), form.planes * len(form.lams)
        edges, threads = grid.edges(np.zeros((0, 0), _SINGLE)), min(form.threads, problems)
        self.samples = np.empty((form.planes, len(form.lams), *form.shape), form.dtype)
        self.outcomes = np.empty((form.planes, len(form.lams), len(small_planes.OUTCOMES)))
        lams = [[lam * weight for weight in form.axis_weights] for lam in form.lams]
        least, greatest = within_type((-math.inf, math.inf), form.dtype, form.span)
        shared = small_planes.Shared(
            lams=np.array(lams),
            limits=np.array([[rounded_down(lam, _SINGLE) for lam in own] for own in lams]),
            span=form.span,
            least=least,
            greatest=greatest,
            band_height=band_height(form.shape[1]),
            budget=form.budget,
            wave=whole_wavefront(grid.rows, math.prod(form.shape), math.ceil(form.budget.limit)),
            counted=grid.counted(None),
        )
        scratch = small_planes.ThreadScratch(
            grid.fields(threads * len(small_planes.FIELDS), _SINGLE).reshape(threads, -1, grid.size),
            np.zeros((threads, grid.rows, 1)),
            np.empty((threads, len(certificate.SUMS), len(edges.bands) - 1)),
        )
        own = small_planes.PlaneBatch(self.samples.reshape(problems, *form.shape), self.outcomes.reshape(problems, -1))
        self.loop = ParallelLoop(small_planes.restore_planes, problems, threads, edges, shared, scratch, own)

    def run(self) -> list[list[Record | None]]:
        """Returns a record for each channel of each plane, or None where that was left as it is."""
        began = clock()
        self.outcomes.fill(0)
        self.loop.run()
        seconds = max(clock() - began, 0.0) / math.prod(self.samples.shape[:2])
        return [[_record(outcome, seconds) for outcome in plane] for plane in self.outcomes.tolist()]


def _record(outcome: list[float], seconds: float) -> Record | None:
    iterations, objective, gap, movement = outcome
    return Record(int(iterations), seconds, objective, gap, 0.0, math.sqrt(movement), None) if iterations else None


@lru_cache(maxsize=_KEPT_BATCHES)
def _kept_batch(form: _Form, thread: int) -> _Batch:
    """Each calling thread has its own."""
    return _Batch(form)


def restore_in_batches(
    treatment: Treatment, stack: Stack, target: np.ndarray, planes: Sequence[Index]
) -> Iterator[list[Record | None]]:
    """For one plane after another, a record for each channel, or None where the target was left as it is."""
    threads = threads_for(stack.samples.size, treatment.settings.threads or machine.cores())
    at_once = max(threads * _BATCH_PIXELS // (math.prod(stack.shape) * stack.channels), 1)
    budget, axis_weights = budget_for(stack.shape, treatment.settings), stack.axis_weights or (1.0, 1.0)
    batch: _Batch | None = None
    for first in range(0, len(planes), at_once):
        own = planes[first : first + at_once]
        if batch is None or len(own) < at_once:
            form = _Form(
                len(own), stack.shape, target.dtype, float(stack.span), treatment.lams, axis_weights, budget, threads
            )
            batch = _kept_batch(form, threading.get_ident()) if len(planes) * stack.channels < _MANY else _Batch(form)
        for slot, plane in enumerate(own):
            batch.samples[slot] = stack.samples[plane]
        found = batch.run()
        for slot, plane in enumerate(own):
            for channel, record in enumerate(found[slot]):
                if record is not None:
                    target[(*plane, channel)] = batch.samples[slot, channel]
        yield from found
