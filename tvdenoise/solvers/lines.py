"""The 1-D fused lasso along each axis of a workspace: the step that two of the methods are built from."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels import johnson_lanes, lines
from ..kernels.team import Shared, expect
from ..kernels.vector import LANES
from .grid import aligned_zeros, whole_vectors
from .workspace import Workspace

_ACCURACY = 0.02  # a strip has settled when its violation is this share of its movement, both squared
_EPSILONS = {4: 2.0**-23, 8: 2.0**-52}  # by a float's bytes
_ROUGH_SWEEPS = 3  # the first steps move the duals so far that settling their lines would be wasted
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
        # The extra vector keeps the parts of the scratch from sharing sets of the cache.
        part = (whole_vectors(max(space.grid.shape)) + 1) * LANES
        self.scratch = aligned_zeros((space.threads, len(lines.PARTS), part), space.dtype)

    @cached_property
    def _knots(self) -> johnson_lanes.Knots:
        threads, longest = self.space.threads, max(self.space.grid.shape)
        room = 2 * longest + johnson_lanes.MARGIN
        return johnson_lanes.Knots(
            table=aligned_zeros((threads, len(johnson_lanes.COLUMNS), LANES * room), np.float64),
            ends=aligned_zeros((threads, 2, LANES), np.int64),
            clips=aligned_zeros((threads, 2, LANES * (longest + 1)), np.float64),
        )

    def pose(self, axis: int, data: np.ndarray, terms: Sequence[Term], source: int, target: int) -> lines.Strips:
        """Describe one pass, which starts from dual field `source` and writes field `target`."""
        space, grid = self.space, self.space.grid
        places = np.array([(term.field * grid.size, grid.strides[term.axis]) for term in terms], np.int64)
        return lines.Strips(
            starts=grid.strip_starts[axis],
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

    def expect_sweeps(self) -> None:
        strips = self.pose(0, self.space.data, [], 0, 0)
        expect(lines.sweep_strips, strips, self.scratch, _ACCURACY, 0.0, np.empty(1, np.int64), np.empty((0, 0)))

    def solver(self, strips: lines.Strips) -> Shared:
        """By Johnson's dynamic programme."""
        return Shared(lines.solve_strips, len(strips.starts), self.space.threads, strips, self.scratch, self._knots)


class Pass:
    """Vector sweeps over the lines of one axis, bound once and run at every other step."""

    def __init__(self, owner: Lines, strips: lines.Strips) -> None:
        space, count = owner.space, len(strips.starts)
        self.owner, self.strips = owner, strips
        self.outcomes, self.most = np.empty((3, count)), np.empty(1, np.int64)
        rounding = strips.length * LANES * (4 * _EPSILONS[space.dtype.itemsize] * space.spread) ** 2
        arguments = (strips, owner.scratch, _ACCURACY, rounding, self.most, self.outcomes)
        self.sweeps = Shared(lines.sweep_strips, count, space.threads, *arguments)

    def run(self, *, rough: bool) -> tuple[float, float]:
        """Unless it may be `rough`, lines that the sweeps do not settle go to Johnson's solver.

        Returns, roughly, the squared movement of the dual and the squared norm of the lines' solutions.
        """
        self.most[0] = _ROUGH_SWEEPS if rough else _MOST_SWEEPS
        self.sweeps()
        movements, energies, unsettled = self.outcomes.tolist()
        if any(unsettled) and not rough:
            self.owner.solver(self.strips._replace(starts=self.strips.starts[self.outcomes[2] > 0]))()
        return sum(movements), sum(energies)
