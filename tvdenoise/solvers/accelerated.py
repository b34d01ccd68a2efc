"""The default method for anisotropic TV at large λ: line sweeps, by axis after axis (Chambolle and Pock 2015)."""

import math

import numpy as np

from ..jit import ParallelLoop
from ..jit.vector import LANES
from ..kernels import regions
from ..settings import Settings
from .method import SINGLE_PRECISION_TOL, Method, field_bytes
from .passes import Passes, PlanePasses, VolumePasses
from .starts import fill_start
from .workspace import Workspace

_FLAT_MARGIN = 2  # the sweeps judge a dual before they have clipped it, and so too kindly

MEAN_BYTES = 8  # of scratch for each pixel, which is touched only as far as there are runs
_AVERAGING = (regions.CUT, regions.LABEL, regions.BRIDGE, regions.RESOLVE, regions.FILL)
_LARGEST_INT32 = 2**31 - 1


def fields_for(space: Workspace) -> np.ndarray:
    """A dual for each axis, the passes' other fields, the image, and scratch for averaging. Their rows hold anything.

    One block for everything: the allocator hands it back from call to call, where several are paged in anew.
    """
    spare = MEAN_BYTES // space.dtype.itemsize
    return space.grid.blank_fields(2 * len(space.lams), space.dtype, spare, space.memory)


class Accelerated(Method):
    name = "accelerated"
    single_precision_tol = SINGLE_PRECISION_TOL
    check_cost = 3.0

    def __init__(self, space: Workspace, settings: Settings, fields: np.ndarray | None = None) -> None:
        """It goes on from the duals in `fields`, if it is given any."""
        super().__init__(space, settings)
        axes = len(space.lams)
        if fields is None:
            fields = fields_for(space)
            fill_start(space, tuple(fields[:axes]), scratch=tuple(fields[axes : 2 * axes]))
        else:
            space.fill(fields[axes : 2 * axes - 1], 0)
        passes = PlanePasses if axes == 2 else VolumePasses
        self.passes: Passes = passes(space, fields[: 2 * axes - 1])
        self.averager = RegionAverager(space, image=fields[2 * axes - 1], scratch=fields[2 * axes :])
        self.image_is_current = False  # whether the image belongs to the current duals
        self.steps, self.age = 0, 0  # in all, and since the momentum started
        self.exact_steps, self.recoveries = 0, 0
        self.movement, self.dual_value = 0.0, 0.0

    @classmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        return field_bytes(2 * len(shape) + 4, shape, settings)

    def step(self) -> None:
        """Maximise the dual over one axis after another. In two dimensions, with p̄ the extrapolated dual:

        p_v ← the dual of FL_λ on each column of y − D_hᵀp̄_h
        p_h ← the dual of FL_λ on each row of y − D_vᵀp_v
        p̄_h ← p_h + momentum·(p_h − previous p_h)
        """
        momentum = self.age / (self.age + 3)
        if len(self.space.lams) > 2 and self.recoveries > 2:
            momentum = 0.0  # only for two blocks is convergence with momentum proved
        progress = self.passes.step(momentum, exact=self.exact_steps > 0)
        self.movement, self.dual_value = progress.movement, (self.space.energy - progress.energy) / 2
        self.steps, self.age, self.image_is_current = self.steps + 1, self.age + 1, False
        self.exact_steps = max(self.exact_steps - 1, 0)

    def _relative(self, value: float) -> float:
        return value / max(self.dual_value, 1e-6 * self.space.energy, 1e-300)

    @property
    def _averaging(self) -> bool:
        """Averaging harms while regions still merge and split, and does not pay in a run of a few steps."""
        return self.steps > 40 or (self.steps > 8 and self._relative(self.movement) < 3e-4)

    def forecast(self) -> float:
        # Near the end, the absolute gap is a small multiple of the dual's squared movement. That of a flat image
        # follows from the dual's value.
        multiple = min(1.5, 30 / self.steps) if self._averaging else 7
        if_flat = _FLAT_MARGIN * max(self.space.energy / 2 - self.dual_value, 0.0)
        return self._relative(min(multiple * self.movement, if_flat))

    def recover(self) -> None:
        """Solve lines exactly for a while: longer each time, so that in the end nothing rests on the sweeps."""
        self.recoveries += 1
        self.age, self.exact_steps = 0, 10 * 4**self.recoveries
        self.passes.restart()

    def duals(self) -> tuple[np.ndarray, ...]:
        return self.passes.duals()

    def image(self) -> np.ndarray:
        if not self.image_is_current:
            self.averager.compute(self.duals(), averaged=self._averaging)
            self.image_is_current = True
        return self.averager.image

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return mismatch if self._averaging else 0.0, math.sqrt(self.movement)


class RegionAverager:
    def __init__(self, space: Workspace, image: np.ndarray, scratch: np.ndarray) -> None:
        """`image` is the field to fill."""
        self.space, self.image, self.scratch = space, image, scratch
        self.bands = len(space.edges.bands) - 1

    def runs(self) -> regions.Runs:
        grid = self.space.grid
        most = grid.rows * grid.pitch
        in_image = self.image[grid.origin :].view(np.int32)
        parents = in_image[:most] if most <= _LARGEST_INT32 else np.empty(most, np.int64)
        ends, firsts = np.empty((2, most // LANES), parents.dtype)
        means = self.scratch.reshape(-1).view(np.float64)
        counts, pixels = np.empty(self.bands, np.int64), np.empty((self.space.threads, 2 * LANES))
        return regions.Runs(counts, ends, firsts, parents, means, pixels)

    def compute(self, duals: tuple[np.ndarray, ...], *, averaged: bool) -> None:
        space, phases = self.space, np.empty(1, np.int64)
        fields = (space.data, duals, self.runs(), self.image)
        work = ParallelLoop(
            regions.average_regions, self.bands, space.threads, phases, space.edges, space.limits, *fields
        )
        for phase in _AVERAGING if averaged else (regions.IMPLY,):
            phases[0] = phase
            work.run(alone=phase == regions.BRIDGE)
