"""The default method's passes over a plane (see `kernels.plane_sweeps`)."""

import numpy as np

from ...base.forking import cached_property
from ...kernels import plane_sweeps
from ...kernels.active_set import OUTCOMES, Effort
from ...kernels.johnson_lanes import Knots
from ...kernels.team import ParallelCall, expect, run_parallel
from ...kernels.vector import LANES
from ..layout.grid import whole_vectors
from ..layout.workspace import Workspace
from .lines import knots_for, scratch_for
from .passes import Passes, Progress, effort_for


def _plane_of(space: Workspace, down: np.ndarray, across: np.ndarray, spare: np.ndarray) -> plane_sweeps.PlaneFields:
    grid, (rows, columns) = space.grid, space.grid.shape
    # The extra vector keeps the strips from sharing sets of the cache.
    strips, strip_size = whole_vectors(columns) // LANES, (whole_vectors(rows) + 1) * LANES
    return plane_sweeps.PlaneFields(
        origin=grid.origin,
        pitch=grid.pitch,
        rows=rows,
        columns=columns,
        down_limit=space.limits[0],
        across_limit=space.limits[1],
        weights=space.edges.weights,
        data=space.data,
        down=down,
        across=across,
        signals=spare[: strips * strip_size].reshape(strips, strip_size),
    )


class PlanePasses(Passes):
    def __init__(self, space: Workspace, fields: np.ndarray) -> None:
        self.space, self.plane = space, _plane_of(space, *fields)
        self.control, self.scratch = np.zeros(len(plane_sweeps.CONTROLS)), scratch_for(space, len(plane_sweeps.PARTS))
        self.columns, self.rows = _Axis(self, 0), _Axis(self, 1)
        self.turned = False  # whether the rows' dual is, and so is no ordinary field
        self.started = False  # whether the columns' signal belongs to it

    @staticmethod
    def expect_kernels(space: Workspace) -> None:
        field = space.data  # only its type counts
        arguments = (_plane_of(space, field, field, field), np.empty((0, 0, 0), space.dtype), Effort(0.0, 0.0, 0))
        expect(plane_sweeps.sweep_plane, np.empty(0), *arguments, np.empty((0, 0)))

    @cached_property
    def knots(self) -> Knots:
        return knots_for(self.space)

    def step(self, momentum: float, *, exact: bool) -> Progress:
        if not self.turned:
            self._run(plane_sweeps.TURN if self.started else plane_sweeps.START, self.rows)
            self.turned = self.started = True
        self.control[plane_sweeps.MOMENTUM], self.control[plane_sweeps.EXACT] = momentum, exact
        down = self._solve(plane_sweeps.COLUMNS, self.columns)
        across = self._solve(plane_sweeps.ROWS, self.rows)
        return Progress(down.movement + across.movement, across.energy)

    def _run(self, phase: int, axis: "_Axis") -> None:
        self.control[plane_sweeps.PHASE] = phase
        axis.sweeps()

    def _solve(self, phase: int, axis: "_Axis") -> Progress:
        self._run(phase, axis)
        movements, energies, unsettled = axis.outcomes.tolist()
        if any(unsettled):
            arguments = (self.control, self.plane, self.scratch, self.knots, axis.outcomes)
            run_parallel(plane_sweeps.solve_plane, len(unsettled), self.space.threads, *arguments)
        return Progress(sum(movements), sum(energies))

    def duals(self) -> tuple[np.ndarray, ...]:
        if self.turned:
            self._run(plane_sweeps.TURN_BACK, self.rows)
            self.turned = False
        return self.plane.down, self.plane.across

    def restart(self) -> None:
        self.duals()
        self.started = False


class _Axis:
    """The sweeps along one axis, bound once."""

    def __init__(self, owner: PlanePasses, axis: int) -> None:
        space = owner.space
        strips = whole_vectors(space.grid.shape[1 - axis]) // LANES
        self.outcomes = np.empty((len(OUTCOMES), strips))
        arguments = (owner.control, owner.plane, owner.scratch, effort_for(space, axis), self.outcomes)
        self.sweeps = ParallelCall(plane_sweeps.sweep_plane, strips, space.threads, *arguments)
