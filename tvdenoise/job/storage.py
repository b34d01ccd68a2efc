"""Where a job keeps its samples: in memory, or in files in its scratch folder."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..files.disk import DiskArray
from ..files.picture import Extent, Samples

Allocate = Callable[[Extent], Samples]


class Storage:
    def __init__(self, folder: Path | None = None, *, on_disk: bool = False) -> None:
        self.folder, self.on_disk = folder, on_disk
        self._arrays = 0

    def new_path(self) -> Path:
        assert self.folder is not None
        self._arrays += 1
        return self.folder / f"array{self._arrays}"

    def disk_array(self, extent: Extent) -> DiskArray:
        return DiskArray.create(self.new_path(), extent.shape, extent.dtype)

    def allocate(self, extent: Extent) -> Samples:
        """Room for one more copy of a layer."""
        return self.disk_array(extent) if self.on_disk else np.empty(extent.shape, extent.dtype)

    def for_reader(self, extents: Sequence[Extent]) -> list[DiskArray] | None:
        """Arrays for a reader to fill, if samples are kept on disk and the reader can work piece by piece."""
        if not self.on_disk or extents[0].piece is None:
            return None
        return [self.disk_array(extent) for extent in extents]
