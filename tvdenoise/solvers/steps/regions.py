"""The image that a dual stands for (see `kernels.regions`)."""

import numpy as np

from ...kernels import regions
from ...kernels.team import ParallelCall, expect
from ...kernels.vector import LANES
from ..layout.workspace import Workspace

MEAN_BYTES = 8  # of scratch for each pixel, which is touched only as far as there are runs
_AVERAGING = (regions.CUT, regions.LABEL, regions.BRIDGE, regions.RESOLVE, regions.FILL)
_LARGEST_INT32 = 2**31 - 1


class RegionAverager:
    def __init__(self, space: Workspace, image: np.ndarray, scratch: np.ndarray) -> None:
        """`image` is the field to fill."""
        self.space, self.image, self.scratch = space, image, scratch
        self.bands = len(space.edges.bands) - 1

    def _runs(self) -> regions.Runs:
        grid = self.space.grid
        most = grid.rows * grid.pitch
        in_image = self.image[grid.origin :].view(np.int32)
        parents = in_image[:most] if most <= _LARGEST_INT32 else np.empty(most, np.int64)
        ends, firsts = np.empty((2, most // LANES), parents.dtype)
        means = self.scratch.reshape(-1).view(np.float64)
        counts, pixels = np.empty(self.bands, np.int64), np.empty((self.space.threads, 2 * LANES))
        return regions.Runs(counts, ends, firsts, parents, means, pixels)

    def expect(self, duals: tuple[np.ndarray, ...]) -> None:
        space = self.space
        fields = (space.data, duals, self._runs(), self.image)
        expect(regions.average_regions, np.empty(1, np.int64), space.edges, space.limits, *fields)

    def compute(self, duals: tuple[np.ndarray, ...], *, averaged: bool) -> None:
        space, phases = self.space, np.empty(1, np.int64)
        fields = (space.data, duals, self._runs(), self.image)
        work = ParallelCall(
            regions.average_regions, self.bands, space.threads, phases, space.edges, space.limits, *fields
        )
        for phase in _AVERAGING if averaged else (regions.IMPLY,):
            phases[0] = phase
            work(alone=phase == regions.BRIDGE)
