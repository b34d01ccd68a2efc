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

# Solving a plane by line sweeps costs about as much as this many iterations of relaxation, and a volume twice that.
_COST_OF_SWEEPS = 100
_CALL_PIXELS = 1e6  # the sweeps' many calls from Python cost as much again as one iteration on so many pixels
_MOST_FOR_CALLS = 100  # iterations that are allowed for those calls, however small the plane
_PATIENCE = 2.5  # a run that will cost more than so many times the sweeps is handed over to them
_WARM_ROUND = 2  # iterations: enough to see how good a start is


def budget_for(shape: tuple[int, ...], settings: Settings) -> rounds.IterationBudget:
    """The sweeps need far fewer iterations, so at least half of `max_iter` is left for them."""
    worth = _COST_OF_SWEEPS * (len(shape) - 1) + min(_CALL_PIXELS / math.prod(shape), _MOST_FOR_CALLS)
    limit = min(_PATIENCE * worth, settings.max_iter / 2)
    return rounds.IterationBudget(settings.tol, limit / _PATIENCE, limit)


def iterate_in(
    shape: tuple[int, ...], limits: tuple[float, ...], data: np.ndarray, fields: np.ndarray
) -> relaxation.Iterate:
    """Its duals and its image lie where `Accelerated` has them, so that it can go on from there."""
    axes = len(shape)
    pairs = shape[1] // 2 + 1 if axes == 3 else 1
    return relaxation.Iterate(
        shape, limits, data, fields[2 * axes - 1], tuple(fields[:axes]), np.zeros((shape[0], pairs))
    )


def relaxation_or_sweeps(space: Workspace, settings: Settings) -> Method:
    """Whichever is expected to be quicker."""
    found, shape = np.empty(1), space.grid.shape
    rounds.expect(space.edges, shape, space.limits, space.data, settings.tol, found)
    expected, budget = float(found[0]), budget_for(shape, settings)
    return Relaxation(space, settings, expected) if expected <= budget.worth else Accelerated(space, settings)


class Relaxation(WavefrontMethod):
    first_review = 0  # never, since it has a budget of its own

    def __init__(self, space: Workspace, settings: Settings, expected: float) -> None:
        """It is `expected` to need so many iterations from cold."""
        super().__init__(space, settings, positions=space.grid.shape[0])
        self.settings, self.expected, self.budget = settings, expected, budget_for(space.grid.shape, settings)
        self.fields = fields_for(space)
        self.state = iterate_in(space.grid.shape, space.limits, space.data, self.fields)
        self.from_zero, self.due = True, int(expected)

    @classmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        return Accelerated.bytes_needed(shape, settings)

    def resume(self) -> None:
        """θ ← y − Dᵀp"""
        grid, image = self.space.grid, self.state.image
        image[:] = self.space.data
        for dual, stride in zip(self.state.duals, grid.strides, strict=True):
            grid.clear_padding(dual)
            image += dual
            image[stride:] -= dual[:-stride]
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
