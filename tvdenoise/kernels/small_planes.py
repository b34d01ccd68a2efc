"""A small plane's whole run, from its samples to the rounded result, as one task.

It takes the steps of `solvers.driver.Run` with `Relaxation`, through the same helpers, and so gives the same bytes. A
plane that needs anything else, such as float64 or the line sweeps, is left as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from . import certificate
from .certificate import Candidate, Counted, add_up_band, is_flat, lower_bound, relative_gap, rounding_bound
from .edges import Edges
from .pixels import Field, Mapping, centre_band, restore_band, suits_float32, survey_band
from .relaxation import Iterate, Iterations, relax_piece
from .rounds import IterationBudget, expected_iterations, next_end
from .wavefront import Wavefront

ITERATIONS, OBJECTIVE, GAP, MOVEMENT = OUTCOMES = range(4)
DATA, IMAGE, DOWN, ACROSS = FIELDS = range(4)


class PlaneBatch(NamedTuple):
    """Each plane's channels follow one another."""

    samples: np.ndarray  # [plane, row, column], which are restored in place
    outcomes: np.ndarray  # [plane, which]; zeros, which stay where a plane is left


class Shared(NamedTuple):
    """What is the same for every plane of a stack."""

    lams: np.ndarray  # [channel, axis]
    limits: np.ndarray  # likewise, rounded down to float32
    span: float
    least: float  # that a sample may become
    greatest: float
    band_height: int  # in which samples are added up
    budget: IterationBudget
    wave: Wavefront  # of one band, which is long enough for any round
    counted: Counted


class ThreadScratch(NamedTuple):
    fields: np.ndarray  # [thread, which, item]; zeros at first
    movements: np.ndarray  # [thread, row, 1]
    sums: np.ndarray  # [thread, which, band]


@helper
def _proof(
    edges: Edges, candidate: Candidate, counted: Counted, sums: np.ndarray, energy: float
) -> tuple[float, float]:
    """The objective, and the bound under it."""
    misfit = penalty = pairing = flux = mismatch = excess = 0.0
    for band in range(sums.shape[1]):
        add_up_band(band, edges, candidate, counted, sums)
        misfit += sums[certificate.MISFIT, band]
        penalty += sums[certificate.PENALTY, band]
        pairing += sums[certificate.PAIRING, band]
        flux += sums[certificate.FLUX, band]
        mismatch += sums[certificate.MISMATCH, band]
        excess = max(excess, sums[certificate.EXCESS, band])
    rounding = rounding_bound(pairing, mismatch, energy, True, False)
    return misfit / 2 + penalty, lower_bound(pairing, flux, 0.0, math.sqrt(excess), rounding)


@helper
def _solve(
    edges: Edges,
    shared: Shared,
    iterate: Iterate,
    candidate: Candidate,
    sums: np.ndarray,
    energy: float,
    outcome: np.ndarray,
) -> bool:
    """Relax round after round. Returns whether the gap was met, and then fills in the `outcome`."""
    budget, taken = shared.budget, 0
    expected = expected_iterations(edges, iterate.shape, iterate.limits, iterate.data, budget.tol)
    if expected > budget.worth:
        return False
    end = int(expected)
    while end <= budget.limit:
        iterations = Iterations(taken, end - taken, end, taken == 0)
        relax_piece(shared.wave, 0, edges, iterate, iterations)
        objective, bound = _proof(edges, candidate, shared.counted, sums, energy)
        taken, gap = end, relative_gap(objective, bound)
        if is_flat(energy, bound, budget.tol):
            return False
        if gap <= budget.tol:
            outcome[ITERATIONS], outcome[OBJECTIVE], outcome[GAP] = taken, objective, gap
            for row in range(iterate.shape[0]):
                outcome[MOVEMENT] += iterate.movements[row, 0]
            return True
        end = int(next_end(expected, taken, gap, budget.tol))
    return False


@helper
def _restore_plane(
    edges: Edges, shared: Shared, scratch: ThreadScratch, thread: int, batch: PlaneBatch, plane: int
) -> None:
    rows, fields, channel = batch.samples[plane], scratch.fields[thread], plane % len(shared.lams)
    lams = shared.lams[channel, 0], shared.lams[channel, 1]
    limits = shared.limits[channel, 0], shared.limits[channel, 1]

    low, high, added = math.inf, -math.inf, 0.0
    for top in range(0, len(rows), shared.band_height):
        own_low, own_high, own_sum = survey_band(rows, top, shared.band_height)
        low, high, added = min(low, own_low), max(high, own_high), added + own_sum
    if not suits_float32((high - low) / shared.span, max(lams[0], lams[1])):
        return

    mean, energy = min(max(added / rows.size, low), high), 0.0
    data, image, duals = fields[DATA], fields[IMAGE], (fields[DOWN], fields[ACROSS])
    for top in range(0, len(rows), shared.band_height):
        energy += centre_band(
            rows, top, shared.band_height, mean, 1 / shared.span, Field(data, edges.origin, edges.pitch)
        )

    iterate = Iterate(rows.shape, limits, data, image, duals, scratch.movements[thread])
    candidate = Candidate(lams, False, certificate.NO_BOUNDS, data, image, duals)
    if _solve(edges, shared, iterate, candidate, scratch.sums[thread], energy, batch.outcomes[plane]):
        low, high = min(max(low, shared.least), shared.greatest), max(min(high, shared.greatest), shared.least)
        centre = mean / shared.span  # as `Workspace` rounds it, so that the bytes are the same
        mapping = Mapping(shared.span, centre * shared.span, low, high)
        restore_band(Field(image, edges.origin, edges.pitch), mapping, rows, 0, len(rows))


@kernel
def restore_planes(tasks: Tasks, edges: Edges, shared: Shared, scratch: ThreadScratch, batch: PlaneBatch) -> None:
    task = next_task(tasks)
    while task < tasks.total:
        _restore_plane(edges, shared, scratch, tasks.thread, batch, task)
        task = next_task(tasks)
