"""The image that a dual implies, y − Dᵀp, averaged over each region that the dual fuses.

At the optimum the average changes nothing. Before it, it removes the ripple inside regions, which the penalty
counts at first order, and so leaves an error of second order: float32 can then prove gaps near its own rounding.

Each row is cut into runs at its jumps, and runs that a fused edge joins are merged by union-find. The phases are
CUT and LABEL (bands in parallel), BRIDGE (the edges between bands, on one thread), and RESOLVE and FILL (in
parallel). IMPLY, in their place, gives y − Dᵀp as it is.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import LANES, bits, count_bits, full, load, store, total, widen
from .edges import Edges, edge_weight, implied

IMPLY, CUT, LABEL, BRIDGE, RESOLVE, FILL = range(6)


class Runs(NamedTuple):
    counts: np.ndarray  # [band]: how many runs it has
    ends: np.ndarray  # [vector of pixels]: a bit for each pixel that ends a run
    firsts: np.ndarray  # [vector of pixels]: the run of its first pixel
    # [run]: an earlier run of its region, or, at the root, minus the region's size. It may lie in the image's memory.
    parents: np.ndarray
    means: np.ndarray  # [run]: its region's mean; until RESOLVE, only at the root
    pixels: np.ndarray  # [thread, lane]: scratch


@helper
def _jumps(edges: Edges, limit: float, dual: np.ndarray, axis: int, row: int, column: int) -> int:
    at = edges.origin + row * edges.pitch + column
    return bits(abs(load(dual, at)) >= edge_weight(edges, axis, row, column) * limit)


@helper
def _root(parents: np.ndarray, run: int) -> int:
    """It halves the path on the way. Unsigned indices spare numba's test for negative ones."""
    root = run
    while parents[np.uint64(root)] >= 0:
        parent = parents[np.uint64(root)]
        further = parents[np.uint64(parent)]
        if further < 0:
            return parent
        parents[np.uint64(root)], root = further, further
    return root


@helper
def _join(edges: Edges, limit: float, dual: np.ndarray, axis: int, row: int, runs: Runs) -> None:
    """Merge the runs of `row` with those of the next row along `axis`, wherever a fused edge joins them."""
    parents, means, carry = runs.parents, runs.means, 0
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
            above = _root(parents, runs.firsts[upper] + count_bits(runs.ends[upper] & left))
            below = _root(parents, runs.firsts[lower] + count_bits(runs.ends[lower] & left))
            if above != below:
                a, b = np.uint64(above if above < below else below), np.uint64(below if above < below else above)
                parents[a] += parents[b]
                means[a] += (means[b] - means[a]) * (parents[b] / parents[a])
                parents[b] = a


@helper
def _label(
    edges: Edges,
    data: np.ndarray,
    duals: tuple[np.ndarray, ...],
    row: int,
    first: int,
    runs: Runs,
    thread: int,
) -> int:
    """Make a region of each run of a row. They are numbered from `first`; returns the number after them."""
    parents, means, pixels = runs.parents, runs.means, runs.pixels[thread]
    run, added = first, 0.0
    for column in range(0, edges.pitch, LANES):
        pixel = row * edges.pitch + column
        ends, runs.firsts[pixel // LANES] = runs.ends[pixel // LANES], run
        values = widen(implied(data, duals, edges.strides, edges.origin + pixel))
        if ends == 0:
            added += total(values)
            continue
        store(pixels, 0, values)
        for lane in range(LANES):
            added += pixels[lane]
            means[np.uint64(run)], parents[np.uint64(run)] = added, column + lane + 1
            run += ends >> lane & 1
    before, start = 0.0, 0
    for own in range(first, run):  # from the row's running totals to each run's own mean and size
        added, stop = means[np.uint64(own)], parents[np.uint64(own)]
        means[np.uint64(own)], parents[np.uint64(own)] = (added - before) / (stop - start), start - stop
        before, start = added, stop
    return run


@helper
def _resolve(runs: Runs, first: int, stop: int) -> None:
    """Give each run of a band its region's mean. Its parent has had its turn."""
    for run in range(first, stop):
        parent = runs.parents[np.uint64(run)]
        parent = run if parent < 0 else parent
        if parent < first:  # unless it is in another band
            parent = _root(runs.parents, parent)
        runs.means[np.uint64(run)] = runs.means[np.uint64(parent)]


@helper
def _fill_runs(runs: Runs, first: int, stop: int, image: np.ndarray, origin: int) -> None:
    """From pixel `first` up to `stop`."""
    run = np.int64(runs.firsts[first // LANES])
    for pixel in range(first, stop, LANES):
        ends = runs.ends[pixel // LANES]
        if ends == 0:
            store(image, origin + pixel, full(image, runs.means[run]))
            continue
        for lane in range(LANES):
            image[np.uint64(origin + pixel + lane)] = runs.means[np.uint64(run)]
            run += ends >> lane & 1


@kernel
def average_regions(
    tasks: Tasks,
    phases: np.ndarray,
    edges: Edges,
    limits: tuple[float, ...],
    data: np.ndarray,
    duals: tuple[np.ndarray, ...],
    runs: Runs,
    image: np.ndarray,
) -> None:
    """Do the phase `phases[0]`."""
    phase, pitch, last = phases[0], edges.pitch, len(limits) - 1
    task = next_task(tasks)
    while task < tasks.total:
        top, bottom = edges.bands[task], edges.bands[task + 1]
        run: Any = np.int64(0)  # for a plain 0, numba would compile the helpers twice
        for band in range(task if phase > CUT else 0):  # runs are numbered without gaps, to touch the least memory
            run += runs.counts[band]
        if phase == IMPLY:
            for at in range(edges.origin + top * pitch, edges.origin + bottom * pitch, LANES):
                store(image, at, implied(data, duals, edges.strides, at))
        elif phase == CUT:
            for row in range(top, bottom):
                for column in range(0, pitch, LANES):
                    ends = _jumps(edges, limits[last], duals[last], last, row, column)
                    runs.ends[(row * pitch + column) // LANES] = ends
                    run += count_bits(ends)
            runs.counts[task] = run
        elif phase == RESOLVE:
            _resolve(runs, run, run + runs.counts[task])
        elif phase == FILL:
            _fill_runs(runs, top * pitch, bottom * pitch, image, edges.origin)
        else:
            for row in range(top, bottom):
                if phase == LABEL:
                    run = _label(edges, data, duals, row, run, runs, tasks.thread)
                for axis in range(last):
                    above = row - edges.strides[axis] // pitch
                    if above >= 0 and (above >= top) == (phase == LABEL):
                        _join(edges, limits[axis], duals[axis], axis, above, runs)
        task = next_task(tasks)
