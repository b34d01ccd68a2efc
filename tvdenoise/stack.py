"""An array seen as planes and channels, and the separate problems that it stands for."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .settings import SettingError, Settings
from .solvers.problem import Problem

Index = tuple[int, ...]
Box = tuple[slice, ...]

# Brightness and two colour differences. The rows are orthogonal; whole numbers keep integer pixels exact.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]])
OPPONENT_NORMS = np.linalg.norm(_OPPONENT, axis=1)
OPPONENT_BASIS = _OPPONENT / OPPONENT_NORMS[:, None]


def type_span(dtype: np.dtype) -> float:
    """What pixels of this type are divided by, so that λ means the same at every depth."""
    return float(2 ** (8 * dtype.itemsize) - 1) if dtype.kind in "iu" else 1.0


class Choice(NamedTuple):
    """How a stack is denoised: its colour basis, and the λ and any noise level of each channel in that basis."""

    color: str
    lams: tuple[float, ...]
    sigmas: tuple[float, ...] | None = None

    def groups(self) -> list[list[int]]:
        """The channels, with those that are mixed together in one group."""
        mixed = [[0, 1, 2]] if self.color == "opponent" else []
        return mixed + [[channel] for channel in range(3 * len(mixed), len(self.lams))]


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

    def crop(self, plane: Index, box: Box) -> "Stack":
        """All channels of a part of one plane."""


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
        return Stack(self.samples[where], self.span, self.dimensions, self.rgb, missing, weights, self.axis_weights)

    def problem(self, plane: Index, channel: int, color: str, lam: float, settings: Settings) -> Problem:
        samples, span = self.samples[plane][channel], self.span
        missing = None if self.missing is None else self.missing[plane][channel]
        if color == "opponent" and channel < 3:
            samples, span = _mix(self.samples[plane], _OPPONENT[channel]), span * float(OPPONENT_NORMS[channel])
            missing = None if self.missing is None else self.missing[plane][:3].any(axis=0)
        if missing is not None and not missing.any():
            missing = None
        return Problem(samples, lam, span, settings.tv == "isotropic", self.axis_weights, self.weights, missing)


def _mix(channels: np.ndarray, factors: np.ndarray) -> np.ndarray:
    narrow = channels.dtype.kind in "iub" and channels.itemsize <= 2
    mixed = np.zeros(channels.shape[1:], f"i{2 * channels.itemsize}" if narrow else np.float64)
    with np.errstate(over="ignore", invalid="ignore"):  # a no-data value may be near the largest float
        for channel, factor in zip(channels, factors, strict=False):
            mixed += np.multiply(channel, int(factor), dtype=mixed.dtype)
    return mixed


def find_missing(samples: np.ndarray, marked: np.ndarray | None = None) -> np.ndarray | None:
    """The samples that are NaN or `marked`, or None if there are none. Infinite samples are an error."""
    if samples.dtype.kind == "f" and not max(abs(float(samples.min())), abs(float(samples.max()))) < 1e100:
        marked = np.isnan(samples) if marked is None else np.isnan(samples) | marked
        largest = float(np.abs(samples).max(where=~marked, initial=0))
        if largest == math.inf:
            raise ValueError("the image has infinite pixels; replace them with finite values, or with NaN if missing")
        if largest >= 1e100:
            raise ValueError("the image has pixels of 1e100 or more; scale it down, or mark them as missing with NaN")
    return np.broadcast_to(marked, samples.shape) if marked is not None and marked.any() else None


def check_map_size(given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """A volume takes a weight map of its own size, or one plane for all its slices."""
    if given not in (shape, shape[-2:]):
        has, needs = ("×".join(map(str, reversed(size))) for size in (given, shape))
        raise SettingError("weights", f"is {has or 'one number'} but the image is {needs}; give a map of its size")


def scaled_weights(weights: np.ndarray, span: float) -> np.ndarray:
    if not 0 <= weights.min() <= float(weights.max()) < 1e30:
        raise SettingError("weights", "must be finite and 0 or more; replace the negative, NaN or infinite values")
    return weights if weights.dtype.kind == "f" else weights / span
