"""Which samples are no part of the picture. They have no data term and no edges, and come back as they were."""

import math
from typing import NamedTuple

import numpy as np

from .. import machine
from ..settings import Settings
from ..solvers.problem import Survey
from ..solvers.workspace import KERNEL_TYPES, survey, threads_for

_FLOAT32_MAX, _FLOAT64_MAX = float(np.finfo(np.float32).max), float(np.finfo(np.float64).max)
_SIX_DIGITS = 5e-6  # a marker that was printed with %g is off by up to this fraction
_LARGEST_PIXEL = 1e100  # its square, summed over any image, still fits float64
# A pixel this many times further out than λ and the usual step between neighbours would fill the whole objective,
# so that the gap would say nothing about the rest. It hardly moves in the solve anyway.
_HUGE = 1e6
_APART = 100  # ...if it is also this many times further out than any ordinary pixel
_LEAST_SURVEYED = 1 << 15  # samples
_LOOKED_AT = 4096  # pairs of neighbours, for the usual step


class Missing(NamedTuple):
    mask: np.ndarray | None  # of the samples' shape; None if nothing is missing
    huge: bool  # it includes pixels that were set aside for their size
    survey: Survey | None = None  # if the search made one


def equal_to(samples: np.ndarray, marker: float) -> np.ndarray:
    """The samples that hold a no-data value, which may have been rounded when it was written down."""
    if samples.dtype.kind != "f" or not math.isfinite(marker):
        return samples == marker
    with np.errstate(over="ignore", invalid="ignore"):
        if marker.is_integer() and abs(marker) * _SIX_DIGITS < 1:  # six digits hold it exactly
            return samples == marker
        return np.abs(samples - np.float64(marker)) <= abs(marker) * _SIX_DIGITS


def find_missing(samples: np.ndarray, marked: np.ndarray | None, span: float, settings: Settings) -> Missing:
    """Those that are `marked`, NaN, infinite, the largest float of either sign, or huge."""
    huge = found = None
    if samples.dtype.kind == "f" or samples.itemsize > 2:
        found = _surveyed(samples, settings.threads or machine.cores())
        low, high = _extremes(samples, found)
        if not max(abs(low), abs(high)) < _FLOAT32_MAX * (1 - _SIX_DIGITS):
            marked = _unusual_floats(samples, marked)
        if marked is not None:
            present = samples[~np.broadcast_to(marked, samples.shape)]
            low, high = (float(present.min()), float(present.max())) if present.size else (0.0, 0.0)
        lam = max(settings.lam or (0.0,)) * span
        if high - low > _HUGE * lam and settings.lam != (0.0,):
            huge = _huge(samples, marked, high - low, lam)
        if huge is not None:
            marked = huge if marked is None else marked | huge
        elif max(abs(low), abs(high)) >= _LARGEST_PIXEL:
            raise ValueError("the image has pixels of 1e100 or more; scale it down, or name a marker with nodata")
    if marked is None or not marked.any():
        return Missing(None, huge=False, survey=found)
    return Missing(np.broadcast_to(marked, samples.shape), huge is not None)


def _surveyed(samples: np.ndarray, threads: int) -> Survey | None:
    """Or None, if the kernel would need a copy, or would take longer to call than NumPy takes to look."""
    if samples.size < _LEAST_SURVEYED or not (samples.flags.c_contiguous and samples.dtype in KERNEL_TYPES):
        return None
    return survey(samples, threads_for(samples.size, threads))


def _extremes(samples: np.ndarray, found: Survey | None) -> tuple[float, float]:
    """Both NaN if any sample is."""
    if found is None:
        return float(samples.min()), float(samples.max())
    return (math.nan, math.nan) if math.isnan(found.total) else (found.low, found.high)


def _unusual_floats(samples: np.ndarray, marked: np.ndarray | None) -> np.ndarray:
    sizes = np.abs(samples)
    found = ~np.isfinite(samples) | equal_to(sizes, _FLOAT32_MAX) | equal_to(sizes, _FLOAT64_MAX)
    return found if marked is None else found | marked


def _huge(samples: np.ndarray, marked: np.ndarray | None, spread: float, lam: float) -> np.ndarray | None:
    places = np.linspace(0, samples.size - 2, min(_LOOKED_AT, samples.size - 1)).astype(np.intp)
    first, second = samples.flat[places].astype(float), samples.flat[places + 1].astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(first - second)
        varied = np.flatnonzero(steps > 0)  # an area of one marker has no steps, however large it is
        if not varied.size:
            return None
        middle = varied.size // 2
        limit = _HUGE * max(float(np.partition(steps[varied], middle)[middle]), lam)
        if spread <= limit:
            return None
        distances = np.abs(samples - np.partition(first[varied], middle)[middle])
    if marked is not None:
        distances = np.where(marked, 0, distances)
    huge = distances > limit
    if not huge.any() or distances[huge].min() < _APART * distances[~huge].max():
        return None
    return huge


def step_off(samples: np.ndarray, marker: float, missing: np.ndarray | None) -> None:
    """Move any result that has landed on the no-data value to the next value of its type."""
    with np.errstate(over="ignore"):
        hit = samples == marker
    if missing is not None:
        hit &= ~missing
    if samples.dtype.kind == "f":
        samples[hit] = np.nextafter(samples[hit], np.inf)
    elif samples.dtype.kind != "b":
        samples[hit] = samples[hit] - 1 if marker == np.iinfo(samples.dtype).max else samples[hit] + 1
