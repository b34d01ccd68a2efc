"""The phases of a colour mosaic, each as a picture of its own."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .stack import Box, Index, SourceView, Stack


class Phase(NamedTuple):
    row: int
    column: int
    period: int

    def of(self, array: np.ndarray) -> np.ndarray:
        return array[..., self.row :: self.period, self.column :: self.period]

    def own_box(self, box: Box) -> Box:
        """This phase's pixels within a box of the mosaic."""
        sides = zip(box[-2:], (self.row, self.column), strict=True)
        return *box[:-2], *(slice(self._before(part.start, at), self._before(part.stop, at)) for part, at in sides)

    def seen_from(self, box: Box) -> "Phase":
        """The same phase, counted from the corner of a box of the mosaic."""
        return Phase((self.row - box[-2].start) % self.period, (self.column - box[-1].start) % self.period, self.period)

    def _before(self, place: int, first: int) -> int:
        return len(range(first, place, self.period))


def phases_of(period: int) -> list[Phase]:
    return [Phase(row, column, period) for row in range(period) for column in range(period)]


@dataclass(frozen=True)
class OnePhase(SourceView):
    phase: Phase

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop for part in self.phase.own_box(tuple(slice(0, size) for size in self.source.shape)))

    def crop(self, plane: Index, box: Box) -> Stack:
        period, sides = self.phase.period, zip(box[-2:], self.source.shape[-2:], strict=True)
        around = (*box[:-2], *(slice(period * part.start, min(period * part.stop, size)) for part, size in sides))
        whole = self.source.crop(plane, around)
        missing = None if whole.missing is None else self.phase.of(whole.missing)
        weights = None if whole.weights is None else self.phase.of(whole.weights)
        return replace(whole, samples=self.phase.of(whole.samples), missing=missing, weights=weights)


@dataclass(frozen=True)
class AllPhases(SourceView):
    """The phases as one more axis of planes, for measuring. An incomplete last period is left out."""

    period: int

    @property
    def planes(self) -> tuple[int, ...]:
        return *self.source.planes, self.period**2

    @property
    def shape(self) -> tuple[int, ...]:
        return OnePhase(self.source, phases_of(self.period)[-1]).shape

    def crop(self, plane: Index, box: Box) -> Stack:
        return OnePhase(self.source, Phase(*divmod(plane[-1], self.period), self.period)).crop(plane[:-1], box)
