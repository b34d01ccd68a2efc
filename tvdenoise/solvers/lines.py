"""The 1-D fused lasso along each axis of a workspace: the step that two of the methods are built from."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels import johnson, lines
from ..kernels.team import share
from ..kernels.vector import LANES
from .grid import aligned_zeros, whole_vectors
from .workspace import Workspace

_ACCURACY = 0.02  # a strip has settled when its violation is this share of its movement, both squared
_MOST_SWEEPS = 24  # a cold start needs about half as many


class Term(NamedTuple):
    """factor·Dᵀp along `axis`, where p is `field` of the duals."""

    field: int
    axis: int
    factor: float = 1.0


class Lines:
    """Finds the dual of FL_λ(data − Σ terms) on every line of an axis."""

    def __init__(self, space: Workspace, duals: np.ndarray) -> None:
        self.space, self.duals = space, duals.reshape(-1)
        self.starts = [space.grid.strip_starts(axis) for axis in range(len(space.lams))]
        # The extra vector keeps the parts of the scratch from sharing sets of the cache.
        part = (whole_vectors(max(space.grid.shape)) + 1) * LANES
        self.scratch = aligned_zeros((space.threads, len(lines.PARTS), part), space.dtype)

    @cached_property
    def _workspaces(self) -> np.ndarray:
        return np.empty((self.space.threads, (johnson.WORK + 3) * max(self.space.grid.shape)))

    def pose(self, axis: int, data: np.ndarray, terms: Sequence[Term], source: int, target: int) -> lines.Strips:
        """Describe one pass, which starts from dual field `source` and writes field `target`."""
        space, grid = self.space, self.space.grid
        places = np.array([(term.field * grid.size, grid.strides[term.axis]) for term in terms], np.int64)
        return lines.Strips(
            starts=self.starts[axis],
            length=grid.shape[axis],
            stride=grid.strides[axis],
            pitch=grid.pitch,
            limit=space.limits[axis],
            weights=space.edges.weights,
            data=data,
            duals=self.duals,
            terms=places.reshape(-1, 2),
            factors=np.array([term.factor for term in terms], space.dtype),
            source=source * grid.size,
            target=target * grid.size,
        )

    def solve(self, strips: lines.Strips) -> None:
        """By Johnson's dynamic programme."""
        share(lines.solve_strips, len(strips.starts), self.space.threads, strips, self.scratch, self._workspaces)

    def sweep(self, strips: lines.Strips) -> tuple[float, float]:
        """By vector sweeps, and Johnson's solver where they do not settle.

        Returns, roughly, the squared movement of the dual and the squared norm of the lines' solutions.
        """
        space, count = self.space, len(strips.starts)
        outcomes = np.empty((3, count))
        rounding = strips.length * LANES * (4 * float(np.finfo(space.dtype).eps) * space.spread) ** 2
        arguments = (strips, self.scratch, _ACCURACY, rounding, _MOST_SWEEPS, outcomes)
        share(lines.sweep_strips, count, space.threads, *arguments)
        movement, energy, unsettled = outcomes.sum(axis=1).tolist()
        if unsettled:
            self.solve(strips._replace(starts=strips.starts[outcomes[2] > 0]))
        return movement, energy
