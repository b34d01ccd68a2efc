"""Inpainting: fill holes with a smooth surface: the spline in tension through the pixels around them.

Relaxing settles only a few pixels from a hole's rim, so a wide hole starts from the same fill at half the size.
"""

import numpy as np

from ..kernels import inpainting
from .phases import phases_of

_TENSION = 0.3  # keeps the surface from swinging out past an edge, or with the noise on the rim
_OVER_RELAXATION = 1.3
_NARROW_SWEEPS = 6  # where every missing pixel is near a known one, and most have no missing neighbour
_WIDE_SWEEPS, MOST_SWEEPS = 30, 500  # they double at each halving, where they cost a quarter
_THIN_SHARE = 0.02  # of the missing pixels at most may lie in 2×2 squares, for the holes to count as single pixels
ALIGNMENT = 16  # parts of a picture are cut at multiples of this, so that they are halved as the whole is


def halved(values: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the known pixels of each 2×2, and where none is known."""
    even = [(0, size % 2) for size in values.shape]
    known = np.pad(~missing, even).view(np.uint8)
    values = np.pad(np.where(missing, 0, values), even)
    first, *others = phases_of(2)
    counts = sum(phase.of(known) for phase in others) + first.of(known)
    totals = sum(phase.of(values) for phase in others) + first.of(values)
    return totals / np.maximum(counts, 1), counts == 0


def enlarged_at(coarse: np.ndarray, factor: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Values of a picture `factor` times as large, by bilinear interpolation."""
    corners, fractions = [], []
    for places, size in zip((rows, columns), coarse.shape, strict=True):
        position = ((places + 0.5) / factor - 0.5).clip(0, size - 1)
        before = position.astype(np.intp)
        corners.append((before, np.minimum(before + 1, size - 1)))
        fractions.append(position - before)
    upper, lower = (
        coarse[row, corners[1][0]] * (1 - fractions[1]) + coarse[row, corners[1][1]] * fractions[1]
        for row in corners[0]
    )
    return upper * (1 - fractions[0]) + lower * fractions[0]


def filled(values: np.ndarray, missing: np.ndarray, sweeps: int = _WIDE_SWEEPS) -> np.ndarray:
    """A copy of a 2-D array, of which some pixels must be known, as floats."""
    result = values.astype(np.result_type(values.dtype, np.float32))
    fill_in_place(result, missing, sweeps)
    return result


def fill_in_place(values: np.ndarray, missing: np.ndarray, sweeps: int = _WIDE_SWEEPS) -> None:
    if not missing.any():
        return
    touched = [np.flatnonzero(missing.any(axis=axis)) for axis in (1, 0)]
    box = tuple(
        slice(max(each[0] // ALIGNMENT - 1, 0) * ALIGNMENT, (each[-1] // ALIGNMENT + 2) * ALIGNMENT) for each in touched
    )
    part, holes = values[box], missing[box]

    margin = inpainting.MARGIN
    padded = np.empty(
        (part.shape[0] + 2 * margin, part.shape[1] + 2 * margin), np.float32 if part.itemsize == 4 else float
    )
    inner, pitch = padded[margin:-margin, margin:-margin], padded.shape[1]
    inner[...] = part
    places = np.flatnonzero(np.pad(holes, margin))
    flat = padded.reshape(-1)
    flat[places] = np.nan
    low, high = np.fmin.reduce(inner, None), np.fmax.reduce(inner, None)
    in_squares = 4 * np.count_nonzero(holes[:-1:2, :-1:2] & holes[1::2, :-1:2] & holes[:-1:2, 1::2] & holes[1::2, 1::2])
    narrow = min(holes.shape) > 1 and in_squares <= _THIN_SHARE * len(places) and not holes[:2, :2].all()
    if narrow:
        _repeat_border(padded)
        inpainting.spread(flat, pitch, places)
    else:
        rows, columns = np.divmod(places, pitch)
        flat[places] = enlarged_at(
            filled(*halved(part, holes), min(2 * sweeps, MOST_SWEEPS)), 2, rows - margin, columns - margin
        )
    for _ in range(2):  # the margin follows the holes that touch the border
        _repeat_border(padded)
        inpainting.relax(flat, pitch, places, _TENSION, _OVER_RELAXATION, (_NARROW_SWEEPS if narrow else sweeps) // 2)
    flat[places] = flat[places].clip(low, high)
    np.copyto(part, inner, where=holes)


def _repeat_border(padded: np.ndarray) -> None:
    margin = inpainting.MARGIN
    for lines in (padded, padded.T):
        lines[:margin], lines[-margin:] = lines[margin], lines[-margin - 1]
