"""The 1-D fused lasso along each axis of a workspace, which is the step of `specialized`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..jit import ParallelLoop, cached_property
from ..jit.vector import LANES
from ..kernels import johnson_lanes, lines
from .grid import aligned_empty, aligned_zeros, whole_vectors
from .workspace import Workspace


def scratch_for(space: Workspace, parts: int) -> np.ndarray:
    """[thread, part]: room for the longest strip. The extra vector keeps the parts from sharing sets of the cache."""
    longest = whole_vectors(max(*space.grid.shape, space.grid.pitch))
    return aligned_empty((space.threads, parts, (longest + 1) * LANES), space.dtype)


def knots_for(space: Workspace) -> johnson_lanes.LaneKnots:
    threads, longest = space.threads, max(space.grid.shape)
    room = 2 * longest + johnson_lanes.MARGIN
    return johnson_lanes.LaneKnots(
        table=aligned_zeros((threads, len(johnson_lanes.COLUMNS), LANES * room), np.float64),
        ends=aligned_zeros((threads, 2, LANES), np.int64),
        clips=aligned_zeros((threads, 2, LANES * (longest + 1)), np.float64),
    )


class Term(NamedTuple):
    """Dᵀp along `axis`, where p is `field` of the duals."""

    field: int
    axis: int


class Lines:
    """Finds the dual of FL_λ(data − Σ terms) on every line of an axis."""

    def __init__(self, space: Workspace, duals: np.ndarray) -> None:
        self.space, self.duals = space, duals.reshape(-1)
        self.scratch = scratch_for(space, len(lines.PARTS))

    @cached_property
    def _knots(self) -> johnson_lanes.LaneKnots:
        return knots_for(self.space)

    def build(self, axis: int, data: np.ndarray, terms: Sequence[Term], source: int, target: int) -> lines.Strips:
        """Describe one pass, which starts from dual field `source` and writes field `target`."""
        space, grid = self.space, self.space.grid
        places = np.array([(term.field * grid.size, grid.strides[term.axis]) for term in terms], np.int64)
        return lines.Strips(
            starts=grid.strip_starts[axis],
            length=grid.shape[axis],
            stride=grid.strides[axis],
            pitch=grid.pitch,
            limit=space.limits[axis],
            weights=space.weights_along(axis),
            data=data,
            duals=self.duals,
            terms=places.reshape(-1, 2),
            factors=np.ones(len(terms), space.dtype),
            source=source * grid.size,
            target=target * grid.size,
        )

    def solver(self, strips: lines.Strips) -> ParallelLoop:
        """By Johnson's dynamic programme."""
        return ParallelLoop(
            lines.solve_strips, len(strips.starts), self.space.threads, strips, self.scratch, self._knots
        )
