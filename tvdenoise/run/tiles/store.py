"""One round's image and dual for the whole plane, kept as one scratch file per tile.

A blend of feasible duals is feasible, so the stitched dual proves a bound. Fading matters: the optimal dual is not
unique, and a hard cut between two tiles' choices would leave a residual along every seam.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...image.stack import Box, box_shape, within
from ...image.storage import DiskArray
from .layout import Tile, Tiling, overlap

IMAGE, FIRST_DUAL = 0, 1  # the fields of a file; each axis has a dual


@dataclass(frozen=True)
class TileStore:
    folder: Path
    tiling: Tiling
    dtype: np.dtype

    def _file(self, tile: Tile) -> DiskArray:
        shape = (FIRST_DUAL + len(tile.spans), *box_shape(tile.kept))
        return DiskArray(self.folder / "_".join(str(span.start) for span in tile.spans), shape, self.dtype)

    def put(self, tile: Tile, fields: Sequence[np.ndarray], offset: float) -> None:
        """Store a tile's fields, given over its window, with `offset` added to the image.

        The file appears whole or not at all, so a task that is lost can simply be run again.
        """
        unfinished = self.folder / f"{os.urandom(6).hex()}.part"
        with unfinished.open("wb") as file:
            for number, field in enumerate(fields):
                values = np.add(field[within(tile.kept, tile.window)], offset * (number == IMAGE), dtype=self.dtype)
                for axis, span in enumerate(tile.spans):
                    weights, lines = span.weights().astype(self.dtype), np.moveaxis(values, axis, -1)
                    lines[..., weights < 1] *= weights[weights < 1]
                file.write(np.ascontiguousarray(values).data)
        unfinished.replace(self._file(tile).path)

    def add_to(self, target: np.ndarray, field: int, box: Box) -> np.ndarray:
        """Add a box of a field to `target`."""
        for tile in self.tiling.tiles(box):
            if shared := overlap(tile.kept, box):
                target[within(shared, box)] += self._file(tile)[(field, *within(shared, tile.kept))]
        return target

    def read(self, field: int, box: Box) -> np.ndarray:
        return self.add_to(np.zeros(box_shape(box), self.dtype), field, box)

    def drop_duals(self) -> None:
        """To free the disk, once no more rounds will start from them."""
        for tile in self.tiling.tiles():
            os.truncate(self._file(tile).path, math.prod(box_shape(tile.kept)) * self.dtype.itemsize)
