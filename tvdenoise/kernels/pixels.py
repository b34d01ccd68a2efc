"""Between a picture's own samples and the solvers' fields, in one pass each way. The arithmetic is in float64.

`rows` is (row, column) and contiguous. A task is a band of them, and fields are laid out as `edges` describes.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import LANES, convert, full, greatest, load, maximum, minimum, multiply, store, total, widen

LOW, HIGH, TOTAL = FINDINGS = range(3)


class Field(NamedTuple):
    values: np.ndarray
    origin: int  # the item of the first pixel
    pitch: int


class Mapping(NamedTuple):
    """value·scale + offset, clipped."""

    scale: float
    offset: float
    low: float
    high: float


@helper
def suits_float32(spread: float, lam: float) -> bool:
    """Whether a problem's numbers are near enough to 1 and to each other."""
    return 1e-9 < spread < 1e9 and 1e-4 < lam / spread < 1e4


@helper
def survey_band(rows: np.ndarray, top: int, height: int) -> tuple[float, float, float]:
    """The least value, the greatest, and the sum, which is NaN if any value is."""
    width = rows.shape[1]
    start, stop = top * width, min(top + height, rows.shape[0]) * width
    whole = stop - (stop - start) % LANES
    sums = widen(full(rows, 0))
    lows, highs = sums + np.inf, sums - np.inf
    for at in range(start, whole, LANES):
        value = widen(load(rows, at))
        lows, highs, sums = minimum(value, lows), maximum(value, highs), sums + value
    low, high, added = -greatest(-lows), greatest(highs), total(sums)
    for at in range(whole, stop):
        single = float(rows[at // width, at % width])
        low, high, added = single if single < low else low, single if single > high else high, added + single
    return low, high, added


@kernel
def survey(tasks: Tasks, rows: np.ndarray, height: int, found: np.ndarray) -> None:
    """Fill found[which, band]."""
    task = next_task(tasks)
    while task < tasks.total:
        found[LOW, task], found[HIGH, task], found[TOTAL, task] = survey_band(rows, task * height, height)
        task = next_task(tasks)


@helper
def centre_band(rows: np.ndarray, top: int, height: int, mean: float, scale: float, target: Field) -> float:
    """target ← (rows − mean)·scale, and 0 in its padding. Returns its ‖·‖²."""
    field, origin, pitch = target
    width = rows.shape[1]
    whole = width - width % LANES
    energy, rest = widen(full(field, 0)), 0.0
    for row in range(top, min(top + height, rows.shape[0])):
        for column in range(0, whole, LANES):
            value = (widen(load(rows, row * width + column)) - mean) * scale
            store(field, origin + row * pitch + column, convert(value, field))
            energy += value * value
        for column in range(whole, pitch, LANES):
            store(field, origin + row * pitch + column, full(field, 0))
        for column in range(whole, width):
            single = (rows[row, column] - mean) * scale
            field[origin + row * pitch + column] = single
            rest += single * single
    return total(energy) + rest


@kernel
def centre(
    tasks: Tasks, rows: np.ndarray, height: int, mean: float, scale: float, target: Field, energies: np.ndarray
) -> None:
    task = next_task(tasks)
    while task < tasks.total:
        energies[task] = centre_band(rows, task * height, height, mean, scale, target)
        task = next_task(tasks)


@helper
def restore_band(source: Field, mapping: Mapping, rows: np.ndarray, top: int, height: int) -> None:
    """rows ← field·scale + offset, clipped and rounded. They must be at least LANES wide."""
    (field, origin, pitch), (scale, offset, low, high) = source, mapping
    width = rows.shape[1]
    for row in range(top, min(top + height, rows.shape[0])):
        for start in range(0, width, LANES):
            column = min(start, width - LANES)  # the last vector overlaps the one before
            value = multiply(widen(load(field, origin + row * pitch + column)), scale) + offset
            store(rows, row * width + column, convert(minimum(maximum(value, low), high), rows))


@kernel
def restore(tasks: Tasks, source: Field, mapping: Mapping, rows: np.ndarray, height: int) -> None:
    task = next_task(tasks)
    while task < tasks.total:
        restore_band(source, mapping, rows, task * height, height)
        task = next_task(tasks)
