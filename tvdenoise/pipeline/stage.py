"""The one shape that every stage has, and what passes between the stages."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

import numpy as np

from ..image.stack import Box, Limits, Stack
from ..settings import Settings
from ..solvers.problem import Problem
from .render import Answer, Inverse

if TYPE_CHECKING:
    from ..entries import Entry
    from ..estimation.sampler import Sampler
    from .treatment import Treatment


COPY_BYTES = 4  # a stage's copy of a sample, in float32


class Region(NamedTuple):
    """Where in its plane a part lies, and how many threads may work on it."""

    box: Box
    plane_shape: tuple[int, ...]
    threads: int


class WholePlane(Protocol):
    """A plane or volume as the earlier stages leave it. It need not fit in memory."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def stages(self) -> tuple["Stage", ...]:
        """The earlier ones, each with what it knows of this plane."""

    def crop(self, box: Box) -> Stack: ...

    def as_sampled(self, box: Box) -> Stack:
        """As it is measured: without the stages that are not `sampled`, and with damaged pixels as missing."""

    def bands(self) -> Iterator[Box]:
        """Boxes that cover it from the top down, each with all the slices and columns."""


@dataclass(frozen=True)
class Solved:
    """The answers for a group of channels, on their way back to pixels."""

    channels: list[int]
    lams: list[float]
    answers: list[Answer]
    stored: Stack  # all the channels, with any damage repaired but under no transform
    inverse: Inverse | None = None  # applied to each stored channel as it is rendered


class Stage(ABC):
    """A small, frozen object that holds what was measured. By default each of its steps does nothing."""

    entry: ClassVar[str | None] = None  # the name of its `record` in a recipe's file, if it measures anything
    sample_bytes: ClassVar[int] = 0  # of memory that it takes, for each sample
    margin: ClassVar[int] = 0  # rows and columns that `forward` must see round a part
    back_margin: ClassVar[int] = 0  # likewise for `back`
    repairs: ClassVar[bool] = False  # it changes the stored pixels, even at λ = 0
    rescales: ClassVar[bool] = False  # after `forward` the samples are no longer in stored units
    refines: ClassVar[bool] = False  # `back` corrects the final answer, and is left out when an iterate is drawn
    sampled: ClassVar[bool] = True  # later stages are measured on pixels that have been through it

    @classmethod
    @abstractmethod
    def is_wanted(cls, settings: Settings) -> bool:
        """Whether the settings name this stage, or allow it to be guessed. Otherwise it costs nothing."""

    @classmethod
    @abstractmethod
    def measure(cls, sampler: "Sampler", earlier: Sequence["Stage"]) -> "Stage | None":
        """The stage for this picture, or None if it needs none. Record a guess with `sampler.adopt`."""

    def record(self) -> object:
        """What `measure` found, as numbers, arrays, lists and dictionaries. It becomes part of a stored format."""
        return None

    @classmethod
    @abstractmethod
    def recall(cls, entry: "Entry", recipe: "Treatment") -> "Stage | None":
        """Like `measure`, but from a `record`, which is null if there was none. The recipe has the earlier stages."""

    @abstractmethod
    def in_words(self) -> str:
        """A clause for a paper's methods."""

    def faithful_range(self, channel: int) -> Limits:
        """On λ's scale: the values of a stored channel that it does not cut off. Another picture may exceed them."""
        return -math.inf, math.inf

    @classmethod
    def back_bytes(cls, shape: tuple[int, ...]) -> int:
        """Of memory that `back` takes for a plane of this shape, beside the `sample_bytes`."""
        return 0

    def for_plane(self, plane: WholePlane) -> "Stage":
        """The stage with whatever it must know of one whole plane, before it is given any part of it.

        For the later phases of a mosaic, this is asked of what it returned for the first.
        """
        return self

    def forward(self, pixels: Stack, region: Region) -> Stack:
        """Before the solve. It never writes to `pixels`."""
        return pixels

    def adjust(self, problem: Problem, channel: int, region: Region) -> Problem:
        """The problem of one channel, as it is to be solved."""
        return problem

    def back(self, solved: Solved, pixels: Stack, region: Region) -> Solved:
        """After the solve. `pixels` are those that were solved for."""
        return solved


def stage_bytes(stages: Sequence[Stage | type[Stage]]) -> int:
    """For each sample. A repair takes the place of the one before it, so only the largest of those counts."""
    repairing = max((stage.sample_bytes for stage in stages if stage.repairs), default=0)
    return repairing + sum(stage.sample_bytes for stage in stages if not stage.repairs)


def needed(entry: "Entry", option: str) -> "Entry":
    """A record without which the stage that this option names cannot run."""
    if entry.is_null:
        raise entry.wrong(f"is null, but options.{option} needs that measurement")
    return entry


def protected(pixels: Stack) -> np.ndarray:
    """Where the weight is 0, so that no stage may change the pixel. It broadcasts to the samples' shape."""
    return np.zeros((), bool) if pixels.weights is None else pixels.weights == 0
