"""An array seen as planes and channels, and the separate problems that it stands for."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..base.kinds import SettingError
from ..solvers.problem import Problem, Survey
from .basis import OPPONENT_NORMS, mixed

Index = tuple[int, ...]
Box = tuple[slice, ...]

_LAM_POWER = 1.3  # the best λ for a photograph grows about as this power of the noise's deviation
_LARGEST_WEIGHT = 1e30  # it still fits float32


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


class WritableSource(Source, Protocol):
    def store(self, plane: Index, box: Box, part: "Stack") -> None:
        """Take back a crop whose samples have been replaced."""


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
    survey: Survey | None = None  # only of samples that are never written to
    nodata: float | None = None  # the stored value that marks a missing pixel
    damaged: np.ndarray | None = None  # of the samples' shape: specks, which are to be inpainted
    noise_map: np.ndarray | None = None  # (row, column): the noise's deviation there, over the overall one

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
        where: tuple[Any, ...] = (*plane, slice(None), *box)
        missing = None if self.missing is None else self.missing[where]
        weights = None if self.weights is None else self.weights[box[-self.weights.ndim :]]
        damaged = None if self.damaged is None else self.damaged[where]
        noise_map = None if self.noise_map is None else self.noise_map[box[-2:]]
        samples = self.samples[where]
        return replace(self, samples=samples, missing=missing, weights=weights, damaged=damaged, noise_map=noise_map)

    def without(self, marked: np.ndarray) -> "Stack":
        """With more pixels set aside."""
        if not marked.any():
            return self
        return replace(self, missing=marked if self.missing is None else self.missing | marked)

    @property
    def lam_factors(self) -> np.ndarray | None:
        """What multiplies λ at each pixel. It broadcasts to the shape of space."""
        if self.noise_map is None:
            return self.weights
        following = self.noise_map**_LAM_POWER
        return following if self.weights is None else self.weights * following

    def problem(self, channel: int, color: str, lam: float, isotropic: bool, threads: int = 1) -> Problem:
        """For a stack of one plane: the problem of one of its channels in the basis `color`."""
        samples, span = self.samples[channel], self.span
        missing = None if self.missing is None else self.missing[channel]
        if color == "opponent" and channel < 3:
            samples, span = mixed(self.samples[:3], channel, threads), span * float(OPPONENT_NORMS[channel])
            missing = None if self.missing is None else self.missing[:3].any(axis=0)
        if missing is not None and not missing.any():
            missing = None
        return Problem(samples, lam, span, isotropic, self.axis_weights, self.lam_factors, missing, survey=self.survey)


def everything(source: Source) -> Box:
    """The box that holds a whole plane."""
    return tuple(slice(0, size) for size in source.shape)


def one_pixel_of(source: Source) -> Stack:
    """It shows the type and the span of the samples."""
    return source.crop((0,) * len(source.planes), (slice(0, 1),) * len(source.shape))


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def within(box: Box, outer: Box) -> Box:
    """A box, counted from the corner of one that holds it."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))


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


def check_map_size(name: str, given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """A volume takes a map of its own size, or one plane for all its slices."""
    if given not in (shape, shape[-2:]):
        has, needs = ("×".join(map(str, reversed(size))) for size in (given, shape))
        raise SettingError(name, f"is {has or 'one number'} but the image is {needs}; give a map of its size")


def scaled_weights(weights: np.ndarray, span: float) -> np.ndarray:
    if not 0 <= weights.min() <= float(weights.max()) < _LARGEST_WEIGHT:
        raise SettingError("weights", "must be finite and 0 or more; replace the negative, NaN or infinite values")
    return weights if weights.dtype.kind == "f" else weights / span
