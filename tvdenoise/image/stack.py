"""An array seen as planes and channels, and the separate problems that it stands for."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from ..solvers.problem import Problem, Survey
from .colour import OPPONENT_NORMS, mixed

Index = tuple[int, ...]
Box = tuple[slice, ...]
PerPixel = float | np.ndarray  # one for the picture, or one per pixel
Limits = tuple[float, float]  # the least and the greatest value, in the samples' units


class Source(Protocol):
    """A stack that need not be in memory."""

    @property
    def planes(self) -> tuple[int, ...]: ...
    @property
    def channels(self) -> int: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def rgb(self) -> bool: ...
    @property
    def axis_weights(self) -> tuple[float, ...] | None: ...
    @property
    def nodata(self) -> float | None: ...

    def crop(self, plane: Index, box: Box) -> "Stack":
        """All channels of a part of one plane."""


@dataclass(frozen=True)
class SourceView:
    """Another way to see a source. A subclass overrides `crop`, and whatever else it changes."""

    source: Source

    planes = property(lambda self: self.source.planes)
    channels = property(lambda self: self.source.channels)
    shape = property(lambda self: self.source.shape)
    rgb = property(lambda self: self.source.rgb)
    axis_weights = property(lambda self: self.source.axis_weights)
    nodata = property(lambda self: self.source.nodata)


@dataclass(frozen=True)
class Stack:
    """`samples` has the axes (*planes, channel, *space), where space is rows and columns, or a volume."""

    samples: np.ndarray
    span: float
    dimensions: int = 2
    rgb: bool = False  # whether the first three channels are red, green and blue
    missing: np.ndarray | None = None  # of the samples' shape
    weights: np.ndarray | None = None  # broadcasts to the shape of space
    axis_weights: tuple[float, ...] | None = None
    huge: bool = False  # some of the missing samples were set aside only for their size
    survey: Survey | None = None  # of the samples as they were read
    nodata: float | None = None  # the stored value that marks a missing pixel
    damaged: np.ndarray | None = None  # of the samples' shape: those whose values are wrong, and are to be inpainted

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.shape[-self.dimensions :]

    @property
    def channels(self) -> int:
        return self.samples.shape[-self.dimensions - 1]

    @property
    def planes(self) -> tuple[int, ...]:
        return self.samples.shape[: -self.dimensions - 1]

    def crop(self, plane: Index, box: Box) -> "Stack":
        if not plane and box == everything(self):
            return self
        where: tuple[Any, ...] = (*plane, slice(None), *box)
        missing = None if self.missing is None else self.missing[where]
        weights = None if self.weights is None else self.weights[box[-self.weights.ndim :]]
        damaged = None if self.damaged is None else self.damaged[where]
        samples = self.samples[where]
        return replace(self, samples=samples, missing=missing, weights=weights, damaged=damaged)

    def without(self, marked: np.ndarray) -> "Stack":
        """With more pixels set aside."""
        if not marked.any():
            return self
        return replace(self, missing=marked if self.missing is None else self.missing | marked)

    def problem(self, channel: int, color: str, lam: float, isotropic: bool, threads: int = 1) -> Problem:
        """For a stack of one plane: the problem of one of its channels in the basis `color`."""
        samples, span = self.samples[channel], self.span
        missing = None if self.missing is None else self.missing[channel]
        if color == "opponent" and channel < 3:
            samples, span = mixed(self.samples[:3], channel, threads), span * float(OPPONENT_NORMS[channel])
            missing = None if self.missing is None else self.missing[:3].any(axis=0)
        if missing is not None and not missing.any():
            missing = None
        return Problem(samples, lam, span, isotropic, self.axis_weights, self.weights, missing, survey=self.survey)


@dataclass
class StoredPixels:
    """A box of a plane in stored units: with any damage repaired, but under no transform."""

    stack: Stack
    dtype: np.dtype  # in which they were stored
    ranges: dict[int, Limits] = field(default_factory=dict)  # of the whole plane, by the first channel of a group

    def range_of(self, group: list[int]) -> Limits:
        """Without the missing pixels. Unless `ranges` was filled in, the box is taken to be the whole plane."""
        if group[0] not in self.ranges:
            channels, missing = slice(group[0], group[-1] + 1), self.stack.missing
            values = self.stack.samples[channels]
            if missing is not None:
                values = values[:, ~np.logical_or.reduce(missing[channels])]
            self.ranges[group[0]] = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        return self.ranges[group[0]]


def everything(source: Source) -> Box:
    """The box that holds a whole plane."""
    return tuple(slice(0, size) for size in source.shape)


def middle_plane(source: Source) -> Index:
    return tuple(size // 2 for size in source.planes)


def one_pixel_of(source: Source) -> Stack:
    """It shows the type and the span of the samples."""
    return source.crop((0,) * len(source.planes), (slice(0, 1),) * len(source.shape))


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def within(box: Box, outer: Box) -> Box:
    """A box, counted from the corner of one that holds it."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))


def cut_up(box: Box, sides: tuple[int, ...]) -> list[Box]:
    """The boxes of a regular grid that cover a box."""
    parts = [
        [slice(start, min(start + side, part.stop)) for start in range(part.start, part.stop, side)]
        for part, side in zip(box, sides, strict=True)
    ]
    return list(itertools.product(*parts))


def grown(box: Box, margin: int, shape: tuple[int, ...], *, alignment: int = 1, depth: int = 0) -> Box:
    """With more rows and columns all round, and `depth` more slices, as far as the plane has them.

    Its first row and column are multiples of `alignment`.
    """
    slices = [slice(max(part.start - depth, 0), min(part.stop + depth, shape[0])) for part in box[:-2]]
    sides = [
        slice(max(part.start - margin, 0) // alignment * alignment, min(part.stop + margin, size))
        for part, size in zip(box[-2:], shape[-2:], strict=True)
    ]
    return *slices, *sides


def as_floats(pixels: Stack) -> np.ndarray:
    """A copy that holds every value exactly, with NaN for the missing ones."""
    values = pixels.samples.astype(np.result_type(pixels.samples.dtype, np.float32), order="C")
    if pixels.missing is not None:
        values[pixels.missing] = np.nan
    return values
