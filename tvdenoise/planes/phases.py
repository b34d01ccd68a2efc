"""The four phases of a 2×2 colour mosaic, each as a picture of its own."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .stack import Box, Index, Source, Stack


class Phase(NamedTuple):
    row: int
    column: int

    def of(self, array: np.ndarray) -> np.ndarray:
        return array[..., self.row :: 2, self.column :: 2]


PHASES = [Phase(0, 0), Phase(0, 1), Phase(1, 0), Phase(1, 1)]


@dataclass(frozen=True)
class _View:
    """What a view of a source shares with it."""

    source: Source

    @property
    def channels(self) -> int:
        return self.source.channels

    @property
    def rgb(self) -> bool:
        return self.source.rgb

    @property
    def axis_weights(self) -> tuple[float, ...] | None:
        return self.source.axis_weights


@dataclass(frozen=True)
class OnePhase(_View):
    phase: Phase

    @property
    def planes(self) -> tuple[int, ...]:
        return self.source.planes

    @property
    def shape(self) -> tuple[int, ...]:
        *depth, rows, columns = self.source.shape
        return *depth, (rows - self.phase.row + 1) // 2, (columns - self.phase.column + 1) // 2

    def _around(self, box: Box) -> Box:
        """The box of the mosaic that holds a box of this phase."""
        sides = zip(box[-2:], self.source.shape[-2:], strict=True)
        return *box[:-2], *(slice(2 * part.start, min(2 * part.stop, size)) for part, size in sides)

    def crop(self, plane: Index, box: Box) -> Stack:
        whole = self.source.crop(plane, self._around(box))
        missing = None if whole.missing is None else self.phase.of(whole.missing)
        weights = None if whole.weights is None else self.phase.of(whole.weights)
        return replace(whole, samples=self.phase.of(whole.samples), missing=missing, weights=weights)

    def store(self, plane: Index, box: Box, part: Stack) -> None:
        whole = self.source.crop(plane, self._around(box))
        self.phase.of(whole.samples)[...] = part.samples
        if whole.missing is not None:
            missing = whole.missing.copy()
            self.phase.of(missing)[...] = False if part.missing is None else part.missing
            whole = replace(whole, missing=missing)
        self.source.store(plane, self._around(box), whole)


@dataclass(frozen=True)
class AllPhases(_View):
    """The phases as one more axis of planes, for measuring. An odd last row or column is left out."""

    @property
    def planes(self) -> tuple[int, ...]:
        return *self.source.planes, len(PHASES)

    @property
    def shape(self) -> tuple[int, ...]:
        return OnePhase(self.source, PHASES[-1]).shape

    def crop(self, plane: Index, box: Box) -> Stack:
        return OnePhase(self.source, PHASES[plane[-1]]).crop(plane[:-1], box)

    def store(self, plane: Index, box: Box, part: Stack) -> None:
        OnePhase(self.source, PHASES[plane[-1]]).store(plane[:-1], box, part)
