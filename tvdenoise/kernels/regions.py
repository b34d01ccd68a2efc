"""The image that a dual implies, y − Dᵀp, averaged over each region that the dual fuses.

At the optimum the average changes nothing. Before it, it removes the ripple inside regions, which the penalty
counts at first order, and so leaves an error of second order: float32 can then prove gaps near its own rounding.

Each row is cut into runs at its jumps, and runs that a fused edge joins are merged by union-find. The phases are
LABEL (bands in parallel), BRIDGE (the edges between bands, on one thread) and PAINT (in parallel). IMPLY, in
their place, gives y − Dᵀp as it is.
"""

from typing import NamedTuple

import numpy as np

from .edges import Edges, edge_weight, implied
from .jit import helper, kernel
from .team import next_task
from .vector import LANES, bits, count_bits, load, store

IMPLY, LABEL, BRIDGE, PAINT = range(4)


class Runs(NamedTuple):
    ends: np.ndarray  # [vector of pixels]: a bit for each pixel that ends a run
    firsts: np.ndarray  # [vector of pixels]: the run of its first pixel
    parents: np.ndarray  # [run]: an earlier run of its region, or, at the root, minus the region's size
    sums: np.ndarray  # [run]: at the root, the region's sum
    means: np.ndarray  # [thread, run of one row]


@helper
def _jumps(edges: Edges, limit: float, dual: np.ndarray, axis: int, row: int, column: int) -> int:
    at = edges.origin + row * edges.pitch + column
    return bits(abs(load(dual, at)) >= edge_weight(edges, axis, row, column) * limit)


@helper
def _root(parents: np.ndarray, run: int) -> int:
    while parents[run] >= 0:
        run = parents[run]
    return run


@helper
def _join(edges: Edges, limit: float, dual: np.ndarray, axis: int, row: int, runs: Runs) -> None:
    """Merge the runs of `row` with those of the next row along `axis`, wherever a fused edge joins them."""
    parents, carry = runs.parents, 0
    for column in range(0, edges.pitch, LANES):
        upper = (row * edges.pitch + column) // LANES
        lower = upper + edges.strides[axis] // LANES
        fused = _jumps(edges, limit, dual, axis, row, column) ^ ((1 << LANES) - 1)
        # An edge joins nothing new if the one on its left is fused and neither run ends between them.
        known = (fused & ~(runs.ends[upper] | runs.ends[lower])) << 1 | carry
        new, carry = fused & ~known, known >> LANES
        while new:
            left = (new & -new) - 1
            new &= new - 1
            above = runs.firsts[upper] + count_bits(runs.ends[upper] & left)
            below = runs.firsts[lower] + count_bits(runs.ends[lower] & left)
            a, b = _root(parents, above), _root(parents, below)
            if a != b:
                a, b = (a, b) if parents[a] <= parents[b] else (b, a)
                parents[a] += parents[b]
                runs.sums[a] += runs.sums[b]
                parents[b] = a


@kernel
def average_regions(
    tickets: np.ndarray,
    count: int,
    thread: int,
    phase: int,
    edges: Edges,
    limits: tuple[float, ...],
    data: np.ndarray,
    duals: tuple[np.ndarray, ...],
    runs: Runs,
    image: np.ndarray,
) -> None:
    pitch, last, parents, sums = edges.pitch, len(limits) - 1, runs.parents, runs.sums
    task = next_task(tickets, count, thread)
    while task < count:
        top = edges.bands[task]
        run = top * pitch
        for row in range(top, edges.bands[task + 1]):
            origin = edges.origin + row * pitch
            if phase <= LABEL:
                for at in range(origin, origin + pitch, LANES):
                    store(image, at, implied(data, duals, edges.strides, at))
            if phase == IMPLY:
                continue
            if phase == LABEL:
                first, total = run, 0.0
                for column in range(0, pitch, LANES):
                    at = origin + column
                    ends = _jumps(edges, limits[last], duals[last], last, row, column)
                    runs.ends[(row * pitch + column) // LANES] = ends
                    runs.firsts[(row * pitch + column) // LANES] = run
                    for lane in range(LANES):
                        total += image[np.uint64(at + lane)]
                        sums[np.uint64(run)], parents[np.uint64(run)] = total, -1 - column - lane
                        run += ends >> lane & 1
                for later in range(run - 1, first, -1):  # from running totals to each run's own
                    sums[np.uint64(later)] -= sums[np.uint64(later - 1)]
                    parents[np.uint64(later)] -= parents[np.uint64(later - 1)]
            if phase != PAINT:
                for axis in range(last):
                    above = row - edges.strides[axis] // pitch
                    if above >= 0 and (above >= top) == (phase == LABEL):
                        _join(edges, limits[axis], duals[axis], axis, above, runs)
                continue
            vector = row * pitch // LANES
            final = vector + pitch // LANES - 1
            first, means = run, runs.means[thread]
            run = runs.firsts[final] + count_bits(runs.ends[final])
            for k in range(first, run):
                root = _root(parents, k)
                means[k - first] = sums[root] / -parents[root]
            k = 0
            for column in range(0, pitch, LANES):
                ends = runs.ends[vector + column // LANES]
                for lane in range(LANES):
                    image[np.uint64(origin + column + lane)] = means[np.uint64(k)]
                    k += ends >> lane & 1
        task = next_task(tickets, count, thread)
