"""The default method's passes over a plane, which move about half the bytes that those of `lines` would.

The two passes share one field, `signals`, which each reads and then replaces, so cores exchange as little as they can.
It is laid out by strips of columns, which are swept where they lie. The rows' dual is kept transposed, strip by strip,
each within the memory of its own LANES rows.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import LANES, full, load, prefetch_write, store, transpose
from .active_set import ENERGY, MOVEMENT, UNSETTLED, Effort, Strip, settle
from .johnson_lanes import LaneKnots, fuse_lanes

# START transposes the rows' dual and makes the columns' signal from it. The last two leave that signal alone.
COLUMNS, ROWS, START, TRANSPOSE, TRANSPOSE_BACK = range(5)
PHASE, MOMENTUM, EXACT = CONTROLS = range(3)  # EXACT: no strip counts as settled
SIGNAL, PREVIOUS, MEANS, LIMITS = PARTS = range(4)  # of a thread's scratch


class PlaneFields(NamedTuple):
    """Fields are laid out as `edges` describes."""

    origin: int
    pitch: int
    rows: int
    columns: int
    down_limit: float
    across_limit: float
    down_weights: np.ndarray  # of the edges; empty if all are 1
    across_weights: np.ndarray
    data: np.ndarray
    down: np.ndarray  # p_v, the columns' dual
    across: np.ndarray  # p_h, the rows' dual
    signals: np.ndarray  # [strip of columns, row·LANES + lane]: y − D_hᵀp̄_h for COLUMNS, −D_vᵀp_v for ROWS


@helper
def _copy(source: np.ndarray, target: np.ndarray, vectors: int) -> None:
    for i in range(vectors):
        store(target, i * LANES, load(source, i * LANES))


@helper
def _build_strip(plane: PlaneFields, phase: float, number: int, scratch: np.ndarray) -> Strip:
    """One strip of COLUMNS or ROWS. The dual of rows is also copied to the scratch, for the momentum."""
    pitch, signal, previous, limits = plane.pitch, scratch[SIGNAL], scratch[PREVIOUS], scratch[LIMITS]
    weights = plane.down_weights if phase == COLUMNS else plane.across_weights
    limit_step = LANES if weights.size else 0
    if phase == COLUMNS:
        corner = plane.origin + number * LANES
        store(limits, 0, full(limits, plane.down_limit))
        for row in range(plane.rows if limit_step else 0):
            store(limits, row * LANES, load(weights, corner + row * pitch) * plane.down_limit)
        return Strip(plane.rows, plane.signals[number], plane.down[corner:], pitch, limits, limit_step)

    corner = plane.origin + number * LANES * pitch
    store(limits, 0, full(limits, plane.across_limit))
    for first in range(0, plane.columns, LANES):
        source = first // LANES * plane.signals.shape[1] + number * LANES * LANES
        for row in range(LANES):
            value = load(plane.data, corner + first + row * pitch) + load(plane.signals, source + row * LANES)
            store(signal, (first + row) * LANES, value)
        transpose(signal, first * LANES)
        for place in range(first * LANES, (first + LANES) * LANES, LANES):
            store(previous, place, load(plane.across, corner + place))
    for first in range(0, plane.columns if limit_step else 0, LANES):
        for row in range(LANES):
            store(limits, (first + row) * LANES, load(weights, corner + first + row * pitch) * plane.across_limit)
        transpose(limits, first * LANES)
    return Strip(plane.columns, signal, plane.across[corner:], LANES, limits, limit_step)


@helper
def _leave_flux(strip: Strip) -> None:
    """For one strip of columns: replace its signal by −D_vᵀp_v."""
    above = full(strip.signal, 0)
    for row in range(strip.length):
        below = load(strip.dual, row * strip.dual_step)
        store(strip.signal, row * LANES, below - above)
        above = below


@helper
def _leave_signals(plane: PlaneFields, number: int, coming: int, scratch: np.ndarray, momentum: float) -> None:
    """For one strip of rows: y − D_hᵀp̄_h, where p̄_h = p_h + momentum·(p_h − previous p_h).

    On the way, it fetches the signals of the strip that is `coming`.
    """
    corner, previous, square = plane.origin + number * LANES * plane.pitch, scratch[PREVIOUS], scratch[MEANS]
    left, strip_size = full(square, 0), plane.signals.shape[1]
    for first in range(0, plane.columns, LANES):
        target = first // LANES * strip_size + number * LANES * LANES
        for row in range(LANES):
            prefetch_write(plane.signals, target + (coming - number) * LANES * LANES + row * LANES)
        for column in range(LANES):
            place = (first + column) * LANES
            dual = load(plane.across, corner + place)
            right = dual + (dual - load(previous, place)) * momentum
            store(square, column * LANES, right - left)
            left = right
        transpose(square, 0)
        for row in range(LANES):
            value = load(plane.data, corner + first + row * plane.pitch) + load(square, row * LANES)
            store(plane.signals, target + row * LANES, value)


@helper
def _transpose_strip(dual: np.ndarray, pitch: int, transposed: np.ndarray, back: bool) -> None:
    """Transpose the strip at the start of `dual`, by way of `transposed`."""
    if back:
        _copy(dual, transposed, pitch)
    for first in range(0, pitch, LANES):
        if not back:
            for row in range(LANES):
                store(transposed, (first + row) * LANES, load(dual, first + row * pitch))
        transpose(transposed, first * LANES)
        if back:
            for row in range(LANES):
                store(dual, first + row * pitch, load(transposed, (first + row) * LANES))
    if not back:
        _copy(transposed, dual, pitch)


@kernel
def sweep_plane(
    tasks: Tasks,
    control: np.ndarray,
    plane: PlaneFields,
    scratches: np.ndarray,
    effort: Effort,
    outcomes: np.ndarray,
) -> None:
    """Do one phase for each strip. COLUMNS and ROWS fill in `outcomes[which, strip]`."""
    scratch, phase = scratches[tasks.thread], control[PHASE]
    task = next_task(tasks)
    while task < tasks.total:
        finished = phase == START
        coming = task - 1 if tasks.thread % 2 else task + 1  # as `next_task` goes
        coming = coming if 0 <= coming < tasks.total else task
        if phase >= START:
            dual = plane.across[plane.origin + task * LANES * plane.pitch :]
            _transpose_strip(dual, plane.pitch, scratch[PREVIOUS], phase == TRANSPOSE_BACK)
        else:
            strip = _build_strip(plane, phase, task, scratch)
            if phase == COLUMNS:
                to_write_next, to_read_next = plane.signals[coming], plane.down[plane.origin + coming * LANES :]
            else:
                corner = plane.origin + coming * LANES * plane.pitch
                to_write_next, to_read_next = plane.across[corner:], plane.data[corner:]
            movement, energy, unsettled = settle(strip, scratch[MEANS], effort, to_write_next, to_read_next)
            unsettled = unsettled or control[EXACT] > 0
            outcomes[MOVEMENT, task], outcomes[ENERGY, task], outcomes[UNSETTLED, task] = movement, energy, unsettled
            if phase == ROWS and unsettled:
                _copy(scratch[PREVIOUS], strip.dual, strip.length)  # `solve_plane` starts this strip again
            if phase == COLUMNS and not unsettled:
                _leave_flux(strip)
            finished = phase == ROWS and not unsettled
        if finished:
            _leave_signals(plane, task, coming, scratch, control[MOMENTUM])
        task = next_task(tasks)


@kernel
def solve_plane(
    tasks: Tasks,
    control: np.ndarray,
    plane: PlaneFields,
    scratches: np.ndarray,
    knots: LaneKnots,
    outcomes: np.ndarray,
) -> None:
    """Solve exactly the strips of COLUMNS or ROWS that `sweep_plane` has left unsettled."""
    scratch, phase = scratches[tasks.thread], control[PHASE]
    task = next_task(tasks)
    while task < tasks.total:
        if outcomes[UNSETTLED, task]:
            strip = _build_strip(plane, phase, task, scratch)
            fuse_lanes(strip, knots, tasks.thread)
            if phase == COLUMNS:
                _leave_flux(strip)
            else:
                _leave_signals(plane, task, task, scratch, control[MOMENTUM])
        task = next_task(tasks)
