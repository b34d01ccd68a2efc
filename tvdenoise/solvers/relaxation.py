"""The default method for anisotropic TV at ordinary strengths: projected over-relaxation on the dual."""

import math
from collections.abc import Sequence

import numpy as np

from ..kernels import relaxation, rounds
from ..settings import Settings
from .accelerated import Accelerated, fields_for
from .method import Method
from .wavefront import WavefrontMethod
from .workspace import Workspace

# Solving a plane or a volume by line sweeps costs about as much as so many iterations of relaxation.
_COST_OF_PLANE_SWEEPS, _COST_OF_VOLUME_SWEEPS = 100, 400
_CALL_PIXELS = 1e6  # the sweeps' many calls from Python cost as much again as one iteration on so many pixels
_MOST_FOR_CALLS = 100  # iterations that are allowed for those calls, however small the plane
_PATIENCE = 2.5  # a run that will cost more than so many times the sweeps is handed over to them
_WARM_ROUND = 2  # iterations: enough to see how good a start is


def budget_for(shape: tuple[int, ...], settings: Settings) -> rounds.IterationBudget:
    """The sweeps need far fewer iterations, so at least half of `max_iter` is left for them."""
    cost = _COST_OF_PLANE_SWEEPS if len(shape) == 2 else _COST_OF_VOLUME_SWEEPS
    worth = cost + min(_CALL_PIXELS / math.prod(shape), _MOST_FOR_CALLS)
    limit = min(_PATIENCE * worth, settings.max_iter / 2)
    return rounds.IterationBudget(settings.tol, limit / _PATIENCE, limit)


def expected_iterations(space: Workspace, settings: Settings) -> float:
    """Of relaxation, from a cold start."""
    found = np.empty(1)
    rounds.expect(space.edges, space.grid.shape, space.limits, space.data, settings.tol, found)
    return float(found[0])


def relaxation_or_sweeps(space: Workspace, settings: Settings) -> Method:
    """Whichever is expected to be quicker."""
    expected = expected_iterations(space, settings)
    if expected <= budget_for(space.grid.shape, settings).worth:
        return Relaxation(space, settings, expected)
    return Accelerated(space, settings)


class Relaxation(WavefrontMethod):
    first_review = 0  # never, since it has a budget of its own

    def __init__(self, space: Workspace, settings: Settings, expected: float) -> None:
        """It is `expected` to need so many iterations from cold."""
        super().__init__(space, settings, positions=space.grid.shape[0])
        self.settings, self.expected, self.budget = settings, expected, budget_for(space.grid.shape, settings)
        self.fields = fields_for(space)
        shape, axes = space.grid.shape, len(space.lams)
        image, duals = self.fields[2 * axes - 1], tuple(self.fields[:axes])  # where the sweeps would look for them
        movements = np.zeros((shape[0], shape[1] // 2 + 1 if axes == 3 else 1))
        self.state = relaxation.Iterate(shape, space.limits, space.data, image, duals, movements)
        self.from_zero, self.due = True, int(expected)

    @classmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        return Accelerated.bytes_needed(shape, settings)

    def resume(self) -> None:
        grid = self.space.grid
        for axis, dual in enumerate(self.state.duals):
            grid.clear_padding(dual)
            grid.view(dual).swapaxes(0, axis)[-1] = 0  # in a larger picture, these edges may have had a flow
        self.space.fill_implied(self.state.image, self.state.duals)
        self.from_zero, self.due = False, _WARM_ROUND

    def iterate(self, count: int) -> None:
        """For each edge in turn, from pixel a to pixel b:

        q ← clip(p + ω·(θ[b] − θ[a]) / 2, −λ, λ)
        θ[a] += q − p,  θ[b] −= q − p,  p ← q
        """
        self.run(relaxation.relax, self.state, relaxation.Iterations(self.taken, count, self.due, self.from_zero))
        self.from_zero = False

    def checked(self, gap: float) -> None:
        if self.taken == self.due:
            self.due = int(rounds.next_end(self.expected, self.taken, gap, self.budget.tol))

    def successor(self) -> Method | None:
        return Accelerated(self.space, self.settings, self.fields) if self.due > self.budget.limit else None

    def duals(self) -> Sequence[np.ndarray]:
        return self.state.duals

    def image(self) -> np.ndarray:
        return self.state.image

    def residuals(self, mismatch: float) -> tuple[float, float]:
        return 0.0, math.sqrt(self.state.movements.sum())
