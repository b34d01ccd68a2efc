"""One round's image and dual for the whole plane, kept as a scratch file a tile.

A blend of feasible duals is feasible, so the stitched dual proves a bound. Fading matters: the optimal dual is not
unique, and a hard cut between two tiles' choices would leave a residual along every seam.
"""

import errno
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..files.disk import DiskArray
from ..files.output import replacing
from ..planes.stack import Box, box_shape, within
from .layout import Tile, lay_out, overlap

IMAGE, VERTICAL, HORIZONTAL = FIELDS = range(3)


@dataclass(frozen=True)
class Mosaic:
    folder: Path
    shape: tuple[int, ...]
    side: int
    shifted: bool
    dtype: np.dtype

    @property
    def tiles(self) -> list[Tile]:
        return lay_out(self.shape, self.side, shifted=self.shifted)

    def _file(self, tile: Tile) -> DiskArray:
        shape = (len(FIELDS), *box_shape(tile.kept))
        return DiskArray(self.folder / f"{tile.rows.start}_{tile.columns.start}", shape, self.dtype)

    def put(self, tile: Tile, fields: Sequence[np.ndarray], offset: float) -> None:
        """Store a tile's three fields, given over its window, with `offset` added to the image.

        The file appears whole or not at all, so a task that is lost can simply be run again.
        """
        rows, columns = (span.shares().astype(self.dtype) for span in tile)
        if not self.folder.is_dir():  # the writer would make it again, after the command has cleared up
            raise FileNotFoundError(errno.ENOENT, "the scratch folder has gone", str(self.folder))
        with replacing(self._file(tile).path, durable=False) as file:
            for number, field in enumerate(fields):
                values = np.add(field[within(tile.kept, tile.window)], offset * (number == IMAGE), dtype=self.dtype)
                values[rows < 1] *= rows[rows < 1, None]
                values[:, columns < 1] *= columns[columns < 1]
                file.write(np.ascontiguousarray(values).data)

    def add_to(self, target: np.ndarray, field: int, box: Box) -> np.ndarray:
        """Add a box of a field to `target`."""
        for tile in self.tiles:
            if shared := overlap(tile.kept, box):
                target[within(shared, box)] += self._file(tile)[(field, *within(shared, tile.kept))]
        return target

    def read(self, field: int, box: Box) -> np.ndarray:
        return self.add_to(np.zeros(box_shape(box), self.dtype), field, box)
