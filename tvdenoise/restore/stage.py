"""The one shape that every stage has, and what passes between the stages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..base.settings import Settings
from ..planes.render import Answer, Inverse
from ..planes.stack import Box, Stack
from ..solvers.problem import Problem


class Region(NamedTuple):
    """Where in its plane a part lies, and how many threads may work on it."""

    box: Box
    threads: int


class WholePlane(Protocol):
    """A plane or volume as the earlier stages leave it. It need not fit in memory."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def crop(self, box: Box) -> Stack: ...

    def bands(self) -> Iterator[Box]:
        """Boxes that cover it from the top down, each with all the slices and columns."""


@dataclass(frozen=True)
class Solved:
    """The answers for a group of channels, on their way back to pixels."""

    channels: list[int]
    lams: list[float]
    answers: list[Answer]
    problem_of: Callable[[int], Problem]  # of a channel
    inverse: Inverse | None = None  # applied to each stored channel as it is rendered
    refined: bool = False  # the answers have been through the Wiener filter
    marker: float | None = None  # a no-data value that no result may land on


class Stage:
    """A small, frozen object that holds what was measured. By default each of its steps does nothing.

    Beside the class stands a function `measure(sampler)`, which returns the stage, or None if it is not wanted.
    """

    margin: ClassVar[int] = 0  # rows and columns that `forward` must see round a part
    back_margin: ClassVar[int] = 0  # likewise for `back`
    mends: ClassVar[bool] = False  # it changes pixels even at λ = 0
    rescales: ClassVar[bool] = False  # after `forward` the samples are no longer in stored units
    sampled: ClassVar[bool] = True  # later stages are measured on pixels that have been through it

    def for_plane(self, plane: WholePlane) -> "Stage":
        """The stage with whatever it must know of one whole plane, before it is given any part of it."""
        return self

    def forward(self, pixels: Stack, region: Region) -> Stack:
        """Before the solve. It never writes to `pixels`."""
        return pixels

    def back(self, solved: Solved, pixels: Stack, region: Region) -> Solved:
        """After the solve. `pixels` are those that were solved for."""
        return solved

    def named_in(self, settings: Settings) -> Settings:
        """With the options that repeat this stage, if it was chosen unasked."""
        return settings

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know, each to follow the picture's name."""
        return ()


def as_floats(pixels: Stack) -> np.ndarray:
    """A copy that holds every value exactly, with NaN for the missing ones."""
    values = pixels.samples.astype(np.result_type(pixels.samples.dtype, np.float32), order="C")
    if pixels.missing is not None:
        values[pixels.missing] = np.nan
    return values


def protected(pixels: Stack) -> np.ndarray:
    """Where the weight is 0, so that no stage may change the pixel. It broadcasts to the samples' shape."""
    return np.zeros((), bool) if pixels.weights is None else pixels.weights == 0
