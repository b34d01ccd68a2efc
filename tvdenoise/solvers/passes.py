"""The default method's passes over the axes of a plane (see `kernels.plane_sweeps`) or of a volume."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..jit import ParallelLoop, cached_property
from ..jit.vector import LANES
from ..kernels import lines, plane_sweeps
from ..kernels.active_set import OUTCOMES, UNSETTLED, Effort
from ..kernels.johnson_lanes import LaneKnots
from .grid import whole_vectors
from .lines import Lines, Term, knots_for, scratch_for
from .workspace import Workspace

# A strip has settled when its violation is a fraction of its movement, both squared. A small λ needs few steps, and
# gains nothing from a small fraction; at a large one the momentum piles up what is left. Measured on clean and noisy
# pictures, the best fraction is about _ACCURACY over λ, in units of the picture's standard deviation.
_ACCURACY, _FINEST_ACCURACY, _COARSEST_ACCURACY = 0.04, 0.005, 0.2
_MOST_SWEEPS = 24  # a cold start needs about half as many


class PassOutcome(NamedTuple):
    """As the sweeps find them, so only roughly."""

    movement: float  # of the duals, squared
    energy: float  # ‖y − Dᵀp‖²


def effort_for(space: Workspace, axis: int) -> Effort:
    accuracy = _ACCURACY * space.deviation / space.lams[axis] if space.lams[axis] else _COARSEST_ACCURACY
    rounding = space.grid.shape[axis] * LANES * (4 * space.epsilon * space.spread) ** 2
    return Effort(min(max(accuracy, _FINEST_ACCURACY), _COARSEST_ACCURACY), rounding, _MOST_SWEEPS)


class Passes(ABC):
    """It works in 2·axes − 1 fields, of which the first hold the starting dual, one for each axis."""

    @abstractmethod
    def __init__(self, space: Workspace, fields: np.ndarray) -> None: ...

    @abstractmethod
    def step(self, momentum: float, *, exact: bool) -> PassOutcome:
        """Maximise the dual over one axis after another. `momentum` extrapolates the result for the next step.

        Johnson's solver takes the lines that the sweeps do not settle, or all of them if `exact`.
        """

    @abstractmethod
    def duals(self) -> tuple[np.ndarray, ...]: ...

    @abstractmethod
    def restart(self) -> None:
        """Let the next step go from the duals as they are, with no momentum."""


def plane_fields(space: Workspace, down: np.ndarray, across: np.ndarray, spare: np.ndarray) -> plane_sweeps.PlaneFields:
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
        down_weights=space.weights_along(0),
        across_weights=space.weights_along(1),
        data=space.data,
        down=down,
        across=across,
        signals=spare[: strips * strip_size].reshape(strips, strip_size),
    )


class PlanePasses(Passes):
    def __init__(self, space: Workspace, fields: np.ndarray) -> None:
        self.space, self.plane = space, plane_fields(space, *fields)
        self.control, self.scratch = np.zeros(len(plane_sweeps.CONTROLS)), scratch_for(space, len(plane_sweeps.PARTS))
        self.columns, self.rows = _Axis(self, 0), _Axis(self, 1)
        self.transposed = False  # whether the rows' dual is, and so is no ordinary field
        self.started = False  # whether the columns' signal belongs to it

    @cached_property
    def knots(self) -> LaneKnots:
        return knots_for(self.space)

    def step(self, momentum: float, *, exact: bool) -> PassOutcome:
        if not self.transposed:
            self._run(plane_sweeps.TRANSPOSE if self.started else plane_sweeps.START, self.rows)
            self.transposed = self.started = True
        self.control[plane_sweeps.MOMENTUM], self.control[plane_sweeps.EXACT] = momentum, exact
        down = self._solve(plane_sweeps.COLUMNS, self.columns)
        across = self._solve(plane_sweeps.ROWS, self.rows)
        return PassOutcome(down.movement + across.movement, across.energy)

    def _run(self, phase: int, axis: "_Axis") -> None:
        self.control[plane_sweeps.PHASE] = phase
        axis.sweeps.run()

    def _solve(self, phase: int, axis: "_Axis") -> PassOutcome:
        self._run(phase, axis)
        movements, energies, unsettled = axis.outcomes.tolist()
        if any(unsettled):
            arguments = (self.control, self.plane, self.scratch, self.knots, axis.outcomes)
            ParallelLoop(plane_sweeps.solve_plane, len(unsettled), self.space.threads, *arguments).run()
        return PassOutcome(sum(movements), sum(energies))

    def duals(self) -> tuple[np.ndarray, ...]:
        if self.transposed:
            self._run(plane_sweeps.TRANSPOSE_BACK, self.rows)
            self.transposed = False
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
        self.sweeps = ParallelLoop(plane_sweeps.sweep_plane, strips, space.threads, *arguments)


class _Pass:
    """Sweeps over the lines of one axis, bound once and run at every other step."""

    def __init__(self, owner: Lines, axis: int, strips: lines.Strips) -> None:
        space, count = owner.space, len(strips.starts)
        self.owner, self.strips = owner, strips
        self.outcomes = np.empty((len(OUTCOMES), count))
        arguments = (strips, owner.scratch, effort_for(space, axis), self.outcomes)
        self.sweeps = ParallelLoop(lines.sweep_strips, count, space.threads, *arguments)

    def run(self, *, exact: bool) -> PassOutcome:
        self.sweeps.run()
        movements, energies, unsettled = self.outcomes.tolist()
        if exact:
            self.owner.solver(self.strips).run()
        elif any(unsettled):
            self.owner.solver(self.strips._replace(starts=self.strips.starts[self.outcomes[UNSETTLED] > 0])).run()
        return PassOutcome(sum(movements), sum(energies))


class VolumePasses(Passes):
    def __init__(self, space: Workspace, fields: np.ndarray) -> None:
        axes = len(space.lams)
        self.space, self.fields, self.lines = space, fields, Lines(space, fields)
        # Every axis but the first keeps its previous dual as well, for the momentum.
        self.current, self.previous = list(range(axes)), [0, *range(axes, 2 * axes - 1)]
        self.passes: dict[tuple[int, int], _Pass] = {}
        self.steps, self.momentum = 0, 0.0

    def step(self, momentum: float, *, exact: bool) -> PassOutcome:
        movement = 0.0
        for axis in range(len(self.current)):
            own = self._pass(axis)
            # The terms of the axes before come first, and then two for each later one.
            own.strips.factors[axis::2], own.strips.factors[axis + 1 :: 2] = 1 + self.momentum, -self.momentum
            progress = own.run(exact=exact)
            movement += progress.movement
            self.current[axis], self.previous[axis] = self.previous[axis], self.current[axis]
        self.steps, self.momentum = self.steps + 1, momentum
        return PassOutcome(movement, progress.energy)

    def _pass(self, axis: int) -> _Pass:
        """The duals change places with the previous ones at each step, so each axis has two passes that alternate."""
        key = (axis, self.steps % 2)
        if key not in self.passes:
            terms = [Term(self.current[done], done) for done in range(axis)]
            for later in range(axis + 1, len(self.current)):
                terms += [Term(self.current[later], later), Term(self.previous[later], later)]
            strips = self.lines.build(axis, self.space.data, terms, self.current[axis], self.previous[axis])
            self.passes[key] = _Pass(self.lines, axis, strips)
        return self.passes[key]

    def duals(self) -> tuple[np.ndarray, ...]:
        return tuple(self.fields[field] for field in self.current)

    def restart(self) -> None:
        self.momentum = 0.0
