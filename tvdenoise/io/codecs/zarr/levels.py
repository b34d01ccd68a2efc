"""The levels of a pyramid: where the pixels of each lie, and the tasks that make one from the next larger."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .... import __version__
from ....image.stack import Box, box_shape, cut_up, within
from .arrays import BLOCK_BYTES, ZarrSamples

_DIGITS = 12  # that are written of a size; more would show the rounding of its arithmetic


class Placement(NamedTuple):
    """Where a level lies, along each axis. The middle of pixel i is at i * scale + translation."""

    scale: tuple[float, ...]
    translation: tuple[float, ...]

    @classmethod
    def of(cls, steps: list[dict[str, Any]], axes: int) -> "Placement":
        """From OME-Zarr's coordinate transformations."""
        scale, translation = np.ones(axes), np.zeros(axes)
        for step in steps:
            for kind in {"scale", "translation"} & step.keys():
                numbers = np.array(step[kind], np.float64)
                if numbers.shape != (axes,) or not np.isfinite(numbers).all():
                    raise ValueError(f"a {kind} that is not one number for each axis")
                if kind == "scale":
                    scale, translation = scale * numbers, translation * numbers
                else:
                    translation = translation + numbers
        return cls(tuple(scale.tolist()), tuple(translation.tolist()))

    def as_steps(self) -> list[dict[str, Any]]:
        return [
            {"type": kind, kind: [float(f"{number:.{_DIGITS}g}") for number in numbers]}
            for kind, numbers in (("scale", self.scale), ("translation", self.translation))
        ]

    def shrunk(self, factors: Sequence[float], *, picks: bool) -> "Placement":
        """A mean lies in the middle of the pixels that it covers, and a pick on the first of them."""
        scale = np.multiply(self.scale, factors)
        shift = 0 if picks else (scale - self.scale) / 2
        return Placement(tuple(scale.tolist()), tuple(np.add(self.translation, shift).tolist()))


def shrinking_factor(larger: int, smaller: int, declared: float) -> float:
    """How many pixels along an axis become one. It is what the store declares, if that fits the two lengths."""
    for factor in (declared, round(larger / smaller)):
        has_no_empty_pixel = (smaller - 1) * factor < larger - 0.5
        leaves_out_less_than_one = (smaller + 1) * factor > larger
        if factor >= 1 and has_no_empty_pixel and leaves_out_less_than_one:
            return float(factor)
    return larger / smaller


def method_of_shrinking(*, picks: bool) -> dict[str, Any]:
    """The entries of a pyramid's metadata that name it."""
    kind, made = ("nearest", "the first") if picks else ("mean", "the mean")
    description = f"Each pixel is {made} of those that it covers in the next larger level."
    return {"type": kind, "metadata": {"method": "tvdenoise", "version": __version__, "description": description}}


class Fill(NamedTuple):
    """A task: fill a box of `target` from `source`, which is as large or is the next larger level."""

    source: Any
    target: ZarrSamples
    box: Box
    factors: tuple[float, ...]  # by which each axis shrinks
    picks: bool  # the values name classes, so one is picked where others would be averaged


def fill_block(task: Fill) -> None:
    source, target, box = task.source, task.target, task.box
    if source.shape == target.shape:
        target[box] = source[box]
        return
    values = np.empty((*box_shape(box), 1), target.dtype)
    sides = list(box_shape(box))
    while max(sides) > 1 and math.prod(sides) * math.prod(task.factors) * target.dtype.itemsize > BLOCK_BYTES:
        longest = sides.index(max(sides))
        sides[longest] = math.ceil(sides[longest] / 2)
    for part in cut_up(box, tuple(sides)):
        values[within(part, box)] = _shrunk(task, part)
    target[box] = values


def _shrunk(task: Fill, box: Box) -> np.ndarray:
    """Each pixel is the mean of those that it covers in the larger level, without any that are not numbers."""
    sides = zip(box, task.factors, task.source.shape, strict=False)
    edges = [_edges(part, factor, larger) for part, factor, larger in sides]
    values = task.source[tuple(slice(int(each[0]), int(each[-1])) for each in edges)]
    if task.picks:
        return values[np.ix_(*(each[:-1] - each[0] for each in edges))]
    known = np.isfinite(values) if values.dtype.kind == "f" else None
    totals, counts = (values, np.ones((1,) * values.ndim)) if known is None else (np.where(known, values, 0), known)
    for axis, each in enumerate(edges):
        if len(each) - 1 < values.shape[axis]:
            totals = np.add.reduceat(totals, each[:-1] - each[0], axis, np.float64)
            if known is None:
                counts = counts * np.diff(each).reshape(-1, *(1,) * (values.ndim - axis - 1))
            else:
                counts = np.add.reduceat(counts, each[:-1] - each[0], axis, np.float64)
    with np.errstate(invalid="ignore"):
        means = totals / counts
    return means if values.dtype.kind == "f" else np.rint(means)


def _edges(part: slice, factor: float, larger: int) -> np.ndarray:
    """Where each of some pixels of the smaller level begins in the larger, and where the last one ends."""
    nearest = np.floor(np.arange(part.start, part.stop + 1) * factor + 0.5)
    return np.minimum(nearest, larger).astype(np.intp)
