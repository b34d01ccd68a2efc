"""Between a picture's own samples and the solvers' fields, in one pass each way. The arithmetic is in float64.

`rows` is (row, column) and contiguous. A task is a band of them, and fields are laid out as `edges` describes.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, kernel, next_task
from ..jit.vector import LANES, convert, full, greatest, load, maximum, minimum, multiply, store, total, widen

LOW, HIGH, TOTAL = FINDINGS = range(3)


class Field(NamedTuple):
    values: np.ndarray  # from the first pixel on
    pitch: int


class Mapping(NamedTuple):
    """value·scale + offset, clipped."""

    scale: float
    offset: float
    low: float
    high: float


@kernel
def survey(tasks: Tasks, rows: np.ndarray, height: int, found: np.ndarray) -> None:
    """found[which, band] gets the least value, the greatest, and the sum, which is NaN if any value is."""
    width, band = rows.shape[1], height * rows.shape[1]
    task = next_task(tasks)
    while task < tasks.total:
        start = task * band
        stop = start + band if start + band < rows.size else rows.size
        whole = stop - (stop - start) % LANES
        lows, highs, sums = full(found, np.inf), full(found, -np.inf), full(found, 0)
        for at in range(start, whole, LANES):
            value = widen(load(rows, at))
            lows, highs, sums = minimum(value, lows), maximum(value, highs), sums + value
        low, high, added = -greatest(-lows), greatest(highs), total(sums)
        for at in range(whole, stop):
            single = float(rows[at // width, at % width])
            low, high, added = single if single < low else low, single if single > high else high, added + single
        found[LOW, task], found[HIGH, task], found[TOTAL, task] = low, high, added
        task = next_task(tasks)


@kernel
def centre(
    tasks: Tasks, rows: np.ndarray, height: int, mean: float, scale: float, target: Field, energies: np.ndarray
) -> None:
    """target ← (rows − mean)·scale, and 0 in its padding. `energies` gets each band's ‖·‖²."""
    field, pitch = target
    width = rows.shape[1]
    whole = width - width % LANES
    task = next_task(tasks)
    while task < tasks.total:
        energy, rest = full(energies, 0), 0.0
        for row in range(task * height, min((task + 1) * height, rows.shape[0])):
            for column in range(0, whole, LANES):
                value = (widen(load(rows, row * width + column)) - mean) * scale
                store(field, row * pitch + column, convert(value, field))
                energy += value * value
            for column in range(whole, pitch, LANES):
                store(field, row * pitch + column, full(field, 0))
            for column in range(whole, width):
                single = (rows[row, column] - mean) * scale
                field[row * pitch + column] = single
                rest += single * single
        energies[task] = total(energy) + rest
        task = next_task(tasks)


@kernel
def restore(tasks: Tasks, source: Field, mapping: Mapping, rows: np.ndarray, height: int) -> None:
    """rows ← field·scale + offset, clipped and rounded. They must be at least LANES wide."""
    (field, pitch), (scale, offset, low, high) = source, mapping
    width = rows.shape[1]
    task = next_task(tasks)
    while task < tasks.total:
        for row in range(task * height, min((task + 1) * height, rows.shape[0])):
            for start in range(0, width, LANES):
                column = min(start, width - LANES)  # the last vector overlaps the one before
                value = multiply(widen(load(field, row * pitch + column)), scale) + offset
                store(rows, row * width + column, convert(minimum(maximum(value, low), high), rows))
        task = next_task(tasks)
