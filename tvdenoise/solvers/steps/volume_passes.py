"""The default method's passes over a volume."""

import numpy as np

from ...kernels import lines
from ...kernels.active_set import OUTCOMES, UNSETTLED, Effort
from ...kernels.team import ParallelCall, expect
from ..layout.workspace import Workspace
from .lines import Lines, Term
from .passes import Passes, Progress, effort_for


class _Pass:
    """Sweeps over the lines of one axis, bound once and run at every other step."""

    def __init__(self, owner: Lines, axis: int, strips: lines.Strips) -> None:
        space, count = owner.space, len(strips.starts)
        self.owner, self.strips = owner, strips
        self.outcomes = np.empty((len(OUTCOMES), count))
        arguments = (strips, owner.scratch, effort_for(space, axis), self.outcomes)
        self.sweeps = ParallelCall(lines.sweep_strips, count, space.threads, *arguments)

    def run(self, *, exact: bool) -> Progress:
        self.sweeps()
        movements, energies, unsettled = self.outcomes.tolist()
        if exact:
            self.owner.solver(self.strips)()
        elif any(unsettled):
            self.owner.solver(self.strips._replace(starts=self.strips.starts[self.outcomes[UNSETTLED] > 0]))()
        return Progress(sum(movements), sum(energies))


class VolumePasses(Passes):
    def __init__(self, space: Workspace, fields: np.ndarray) -> None:
        axes = len(space.lams)
        self.space, self.fields, self.lines = space, fields, Lines(space, fields)
        # Every axis but the first keeps its previous dual as well, for the momentum.
        self.current, self.previous = list(range(axes)), [0, *range(axes, 2 * axes - 1)]
        self.passes: dict[tuple[int, int], _Pass] = {}
        self.steps, self.momentum = 0, 0.0

    @staticmethod
    def expect_kernels(space: Workspace) -> None:
        owner = Lines(space, space.data)  # only the types count
        strips = owner.pose(0, space.data, [], 0, 0)
        expect(lines.sweep_strips, strips, owner.scratch, Effort(0.0, 0.0, 0), np.empty((0, 0)))

    def step(self, momentum: float, *, exact: bool) -> Progress:
        movement = 0.0
        for axis in range(len(self.current)):
            own = self._pass(axis)
            # The terms of the axes before come first, and then two for each later one.
            own.strips.factors[axis::2], own.strips.factors[axis + 1 :: 2] = 1 + self.momentum, -self.momentum
            progress = own.run(exact=exact)
            movement += progress.movement
            self.current[axis], self.previous[axis] = self.previous[axis], self.current[axis]
        self.steps, self.momentum = self.steps + 1, momentum
        return Progress(movement, progress.energy)

    def _pass(self, axis: int) -> _Pass:
        """The duals change places with the previous ones at each step, so each axis has two passes that alternate."""
        key = (axis, self.steps % 2)
        if key not in self.passes:
            terms = [Term(self.current[done], done) for done in range(axis)]
            for later in range(axis + 1, len(self.current)):
                terms += [Term(self.current[later], later), Term(self.previous[later], later)]
            strips = self.lines.pose(axis, self.space.data, terms, self.current[axis], self.previous[axis])
            self.passes[key] = _Pass(self.lines, axis, strips)
        return self.passes[key]

    def duals(self) -> tuple[np.ndarray, ...]:
        return tuple(self.fields[field] for field in self.current)

    def restart(self) -> None:
        self.momentum = 0.0
